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
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.util.CaseInsensitiveStringMap

import zilliztech.spark.milvus.MilvusOptions._
import zilliztech.spark.milvus.flight.FlightException.ifFound
import zilliztech.spark.milvus.flight.{Connection, FlightException}
import zilliztech.spark.milvus.table.{MilvusTable, OtherName, SqlTable, StagedCollection}
import zilliztech.spark.milvus.write.{Overwrite, WriteCommand}

/** Milvus's databases as namespaces and its collections as tables. Name this class in `spark.sql.catalog.NAME`, and
  * give it options as `spark.sql.catalog.NAME.KEY`, where KEY may leave out "milvus.".
  */
final class MilvusCatalog extends StagingTableCatalog with SupportsNamespaces {
  private var catalogName: String = _
  private var settings: Settings = _

  override def initialize(name: String, options: CaseInsensitiveStringMap): Unit = {
    catalogName = name
    settings = Settings(Spelling.ofCatalog(options.asCaseSensitiveMap.asScala.toMap))
    Secrets.warnOfConf(name, settings)
    Secrets.hideInPlans(settings)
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

  override def loadTable(typed: Identifier): Table = {
    // After a rename, Spark loads a cached table by the new name as it was typed.
    val ident = if (typed.namespace.length == 2) withoutCatalog(typed) else typed
    // After USE, Spark first asks here for names such as parquet.`/path`.
    val isPlainName = ident.name.matches("""\w+""")
    val found =
      try if (ident.namespace.length > 1 || ident.name.contains('/')) None else ifFound(schemaOf(ident))
      catch { case refusal: FlightException if refusal.isInvalid && !isPlainName => None }
    val schema = found.getOrElse(throw new NoSuchTableException(ident))
    SqlTable(settingsOf(ident), schema, otherName(ident))
  }

  /** Spark calls this for a write from 3.5.3 on. Its own refusal of a MERGE would only say that a column is unknown. */
  def loadTable(ident: Identifier, privileges: java.util.Set[Enum[_]]): Table =
    if (privileges.asScala.exists(_.name == "UPDATE")) SqlTable.refuseUpdates() else loadTable(ident)

  override def createTable(
      ident: Identifier,
      schema: StructType,
      partitions: Array[Transform],
      properties: JavaMap[String, String]
  ): Table = {
    if (tableExists(ident)) throw new TableAlreadyExistsException(ident)
    create(WriteCommand.declaring(described(ident, partitions, properties)), schema)
    loadTable(ident)
  }

  override def stageCreate(
      ident: Identifier,
      schema: StructType,
      partitions: Array[Transform],
      properties: JavaMap[String, String]
  ): StagedTable = {
    if (tableExists(ident)) throw new TableAlreadyExistsException(ident)
    val table = described(ident, partitions, properties)
    new StagedCollection(table, schema, replaces = false)({ written =>
      if (!written) create(WriteCommand.declaring(table), schema)
      else if (!tableExists(ident)) create(table, schema) // With no rows, the write may not have done it.
    })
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
  ): StagedTable = {
    val table = described(ident, partitions, properties)
    otherName(ident).uncache()
    new StagedCollection(table, schema, replaces = true)({ written =>
      val empty = WriteCommand.declaring(table).updated(OptionKeys.ReplaceSchema, "true")
      if (!written) create(empty, schema, Overwrite.All)
    })
  }

  override def alterTable(ident: Identifier, changes: TableChange*): Table =
    unsupported("ALTER TABLE, but for RENAME TO; CREATE OR REPLACE TABLE ... AS SELECT changes the columns")

  override def renameTable(from: Identifier, to: Identifier): Unit = {
    val target = withoutCatalog(to)
    if (tableExists(target)) throw new TableAlreadyExistsException(target)
    otherName(from).uncache()
    SqlTable.rename(settingsOf(from), settingsOf(target))
  }

  override def dropTable(ident: Identifier): Boolean = tableExists(ident) && {
    otherName(ident).uncache()
    new Connection(settings).action("drop_collection", settingsOf(ident).target)
    true
  }

  /** Spark leaves the catalog's name in the new name of RENAME TO. A database may have that name too. */
  private def withoutCatalog(ident: Identifier): Identifier = {
    val beginsWithCatalog = ident.namespace.headOption.exists(_.equalsIgnoreCase(catalogName))
    if (beginsWithCatalog && !namespaceExists(ident.namespace)) Identifier.of(ident.namespace.tail, ident.name)
    else ident
  }

  private def otherName(ident: Identifier): OtherName =
    if (ident.namespace.isEmpty) OtherName(Seq(catalogName, defaultDatabase, ident.name))
    else if (database(ident.namespace) == defaultDatabase) OtherName(Seq(catalogName, ident.name))
    else OtherName.Absent

  private def schemaOf(ident: Identifier) = MilvusTable.schemaOf(settingsOf(ident))

  private def create(table: Settings, schema: StructType, overwrite: Overwrite = Overwrite.NoRows): Unit = {
    val command = overwrite.addTo(WriteCommand(table), table)
    new Connection(table).action("create", WriteCommand.withSchema(command, schema))
  }

  private def described(ident: Identifier, partitions: Array[Transform], properties: JavaMap[String, String]) = {
    MilvusTable.refusePartitioning(partitions)
    val own = Settings(properties.asScala.toMap.map { case (key, value) =>
      key.stripPrefix(TableCatalog.OPTION_PREFIX) -> value
    })
    if (properties.containsKey(TableCatalog.PROP_LOCATION)) {
      Log.warn(s"the path or LOCATION has no effect on table ${ident.name}: its name is its collection")
    }
    Secrets.hideInPlans(own)
    settingsOf(ident, settings ++ own)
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

  private def unsupported(what: String): Nothing =
    throw new UnsupportedOperationException(s"the Milvus catalog does not support $what")
}
