package zilliztech.spark.milvus

import java.util.{Collections, Map => JavaMap}

import scala.collection.JavaConverters._

import org.apache.spark.sql.catalyst.analysis.{
  NamespaceAlreadyExistsException,
  NoSuchNamespaceException,
  NoSuchTableException,
  TableAlreadyExistsException
}
import org.apache.spark.sql.connector.catalog._
import org.apache.spark.sql.connector.expressions.Transform
import org.apache.spark.sql.connector.write.{LogicalWriteInfo, WriteBuilder}
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.util.CaseInsensitiveStringMap

import zilliztech.spark.milvus.MilvusOptions._
import zilliztech.spark.milvus.flight.{Connection, FlightException}
import zilliztech.spark.milvus.write.WriteCommand

/** Milvus's databases as namespaces and its collections as tables. Name this class in `spark.sql.catalog.NAME`, and
  * give it options as `spark.sql.catalog.NAME.KEY`, where KEY may leave out "milvus.".
  */
final class MilvusCatalog extends StagingTableCatalog with SupportsNamespaces {
  private var catalogName: String = _
  private var settings: Settings = _

  override def initialize(name: String, options: CaseInsensitiveStringMap): Unit = {
    catalogName = name
    settings = Settings(options.asCaseSensitiveMap.asScala.toMap.map { case (key, value) =>
      (if (OptionKeys.isOurs(key)) key else s"milvus.$key") -> value
    })
  }

  override def name(): String = catalogName

  override def defaultNamespace(): Array[String] = Array(defaultDatabase)

  override def listNamespaces(): Array[Array[String]] =
    Json.strings(act("list_databases").path("databases")).map(Array(_)).toArray

  override def listNamespaces(namespace: Array[String]): Array[Array[String]] =
    if (namespace.isEmpty) listNamespaces()
    else if (namespaceExists(namespace)) Array.empty
    else throw new NoSuchNamespaceException(namespace)

  override def namespaceExists(namespace: Array[String]): Boolean = listNamespaces().exists(_.sameElements(namespace))

  override def loadNamespaceMetadata(namespace: Array[String]): JavaMap[String, String] =
    if (namespaceExists(namespace)) Collections.emptyMap() else throw new NoSuchNamespaceException(namespace)

  override def createNamespace(namespace: Array[String], metadata: JavaMap[String, String]): Unit = {
    if (namespaceExists(namespace)) throw new NamespaceAlreadyExistsException(namespace)
    act("create_database", "database" -> database(namespace))
  }

  override def alterNamespace(namespace: Array[String], changes: NamespaceChange*): Unit = unsupported("ALTER DATABASE")

  override def dropNamespace(namespace: Array[String], cascade: Boolean): Boolean = namespaceExists(namespace) && {
    if (cascade) listTables(namespace).foreach(dropTable)
    act("drop_database", "database" -> database(namespace))
    true
  }

  override def listTables(namespace: Array[String]): Array[Identifier] = {
    val name = database(namespace)
    val listed = ifFound(act("list_collections", "database" -> name))
      .getOrElse(throw new NoSuchNamespaceException(namespace))
    Json.strings(listed.path("collections")).map(Identifier.of(Array(name), _)).toArray
  }

  override def loadTable(ident: Identifier): Table = {
    val found = if (ident.namespace.length > 1) None else ifFound(MilvusTable.schemaOf(settingsOf(ident)))
    val schema = found.getOrElse(throw new NoSuchTableException(ident))
    // Before 3.5, Spark refuses to insert a column that merely could hold nulls into one that cannot.
    val strict = Seq("3.3.", "3.4.").exists(org.apache.spark.SPARK_VERSION.startsWith)
    new MilvusTable(settingsOf(ident), if (strict) StructType(schema.map(_.copy(nullable = true))) else schema)
  }

  override def createTable(
      ident: Identifier,
      schema: StructType,
      partitions: Array[Transform],
      properties: JavaMap[String, String]
  ): Table = {
    val table = newTable(ident, partitions, properties)
    new Connection(table).action("create", WriteCommand.withSchema(WriteCommand(table), schema))
    loadTable(ident)
  }

  /** CREATE TABLE AS SELECT is an overwrite of nothing: the collection appears once all its rows are in. */
  override def stageCreate(
      ident: Identifier,
      schema: StructType,
      partitions: Array[Transform],
      properties: JavaMap[String, String]
  ): StagedTable = {
    def ensureCreated(): Unit = if (!tableExists(ident)) createTable(ident, schema, partitions, properties)
    new MilvusTable(newTable(ident, partitions, properties), schema) with StagedTable {
      override def newWriteBuilder(info: LogicalWriteInfo): WriteBuilder = writeBuilder(info).truncate()
      override def commitStagedChanges(): Unit = ensureCreated() // With no rows, the write may not have done it.
      override def abortStagedChanges(): Unit = () // The write's own abort removes what it staged.
    }
  }

  override def stageCreateOrReplace(
      ident: Identifier,
      schema: StructType,
      partitions: Array[Transform],
      properties: JavaMap[String, String]
  ): StagedTable =
    if (tableExists(ident)) stageReplace(ident, schema, partitions, properties)
    else stageCreate(ident, schema, partitions, properties)

  override def stageReplace(
      ident: Identifier,
      schema: StructType,
      partitions: Array[Transform],
      properties: JavaMap[String, String]
  ): StagedTable = unsupported("REPLACE TABLE; INSERT OVERWRITE replaces the rows, and DROP TABLE the schema")

  override def alterTable(ident: Identifier, changes: TableChange*): Table = unsupported("ALTER TABLE")

  override def renameTable(from: Identifier, to: Identifier): Unit = unsupported("renaming a table")

  override def dropTable(ident: Identifier): Boolean = tableExists(ident) && {
    new Connection(settings).action("drop_collection", settingsOf(ident).target)
    true
  }

  private def newTable(ident: Identifier, partitions: Array[Transform], properties: JavaMap[String, String]) = {
    MilvusTable.refusePartitioning(partitions)
    if (tableExists(ident)) throw new TableAlreadyExistsException(ident)
    val described = Settings(properties.asScala.toMap.map { case (key, value) =>
      key.stripPrefix(TableCatalog.OPTION_PREFIX) -> value
    })
    settingsOf(ident, settings ++ described)
  }

  private def settingsOf(ident: Identifier, base: Settings = settings): Settings =
    base.updated(MILVUS_DATABASE_NAME, database(ident.namespace)).updated(MILVUS_COLLECTION_NAME, ident.name)

  /** A shared server has a default of its own if the path of its URI for Milvus names one. */
  private lazy val defaultDatabase: String = {
    def ofServer = settings.text(OptionKeys.FlightUri).map(_ => act("version").path("database").asText)
    settings.database.orElse(ofServer).filter(_.nonEmpty).getOrElse(Settings.DefaultDatabase)
  }

  private def database(namespace: Array[String]): String =
    if (namespace.length > 1) throw new NoSuchNamespaceException(namespace)
    else namespace.headOption.getOrElse(defaultDatabase)

  private def act(action: String, body: (String, Any)*) = new Connection(settings).action(action, Json.obj(body: _*))

  private def ifFound[T](call: => T): Option[T] =
    try Some(call)
    catch { case error: FlightException if error.isNotFound => None }

  private def unsupported(what: String): Nothing =
    throw new UnsupportedOperationException(s"the Milvus catalog does not support $what")
}
