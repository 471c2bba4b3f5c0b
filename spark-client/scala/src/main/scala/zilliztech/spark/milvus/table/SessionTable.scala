package zilliztech.spark.milvus.table

import scala.util.{Success, Try}

import org.apache.hadoop.fs.Path
import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.TableIdentifier
import org.apache.spark.sql.connector.catalog.Table
import org.apache.spark.sql.connector.write.{LogicalWriteInfo, WriteBuilder}
import org.apache.spark.sql.execution.command.{AlterTableSerDePropertiesCommand, AlterTableSetPropertiesCommand}
import org.apache.spark.sql.types.{StructField, StructType}

import zilliztech.spark.milvus.MilvusOptions.{MILVUS_COLLECTION_NAME, MILVUS_DATABASE_NAME}
import zilliztech.spark.milvus.flight.FlightException.ifFound
import zilliztech.spark.milvus.write.{Assignment, MilvusWriteBuilder, WriteCommand}
import zilliztech.spark.milvus.{CollectionPath, OptionKeys, Secrets, Settings, SparkRelease}

/** A table `USING milvus` in Spark's own catalog, which holds its options and declared columns, if any. */
private[milvus] final class SessionTable(options: Map[String, String], declared: StructType) {
  // Spark 4 gives each option twice, once with this prefix.
  private val own = Settings(options.toList.map { case (key, value) => key.stripPrefix("option.") -> value }.toMap)
  val location: Option[String] = own.text(OptionKeys.Path)
  private val definition = Definition.running(location)
  private val filling = definition.filter(_.fills)

  private val stated = definition.fold(own)(own ++ _.writeOptions) -- Set(OptionKeys.Path)

  /** Whether the collection has its name from the table, and not from an option. */
  val namesItsCollection: Boolean = stated.text(MILVUS_COLLECTION_NAME).isEmpty

  private val all = if (namesItsCollection) namedAsTheTable(stated) else stated
  Secrets.hideInPlans(all)
  SessionRename.watch(SparkSession.active)

  /** Without what concerns only the write that fills a new table. */
  val settings: Settings = if (filling.isEmpty) all else all -- OptionKeys.ofOneWrite

  // Spark loads a table even to drop it or mend its options, so a failure waits for a read or a write to meet it.
  private lazy val found: Try[Option[StructType]] = Try(ifFound(MilvusTable.schemaOf(settings)))

  /** The declared columns, with the types that Milvus gave them. */
  lazy val schema: StructType = {
    def fields = found.toOption.flatten.getOrElse(new StructType)
    def asStored(column: StructField) = fields.find(_.name.equalsIgnoreCase(column.name)).getOrElse(column)
    if (declared.isEmpty) MilvusTable.schemaOf(settings)
    else if (definition.nonEmpty) declared
    else StructType(declared.map(asStored))
  }

  /** The table for Spark 4. */
  def asTable: Table = if (filling.isEmpty) SqlTable(forWrite, schema, OtherName.Absent) else new BeingFilled

  private final class BeingFilled extends MilvusTable(settings, schema) with Cacheable {
    override def newWriteBuilder(info: LogicalWriteInfo): WriteBuilder = {
      prepare()
      MilvusWriteBuilder(forWrite, info.schema, Assignment.Never).truncate()
    }
  }

  /** Whether the next write is the one that fills a new table, and so an overwrite. */
  def isBeingFilled: Boolean = filling.nonEmpty

  def forWrite: Settings = filling match {
    case Some(statement) => all.updated(OptionKeys.ReplaceSchema, statement.replaces.toString)
    case None => if (definition.isEmpty && found == Success(None)) WriteCommand.declaring(all) else all
  }

  /** Comes before any write. */
  def prepare(): Unit = for (statement <- filling) {
    if (!statement.replaces) refuseExisting()
    SessionTable.remember(statement.name, stated -- OptionKeys.ofOneWrite)
  }

  /** A new table must not take over, or wipe, a collection that is there. */
  def refuseExisting(): Unit = if (found.get.nonEmpty) {
    throw new IllegalArgumentException(
      s"collection ${settings.fullName} already exists. Replace it by saveAsTable with mode overwrite, append to it " +
        "with save(NAME), or name it in Spark's catalog by CREATE TABLE ... USING milvus with no AS"
    )
  }

  /** Spark gives a table's name only as a folder. */
  private def namedAsTheTable(typed: Settings): Settings = {
    val folder = location.map(new Path(_))
    val (sparkDatabase, name) = (folder.filter(_.isAbsolute), definition) match {
      case (Some(path), _) => databaseAt(path.getParent).fold("default" -> path.toString)(_ -> path.getName)
      case (None, Some(statement)) => statement.database -> location.getOrElse(statement.table)
      case (None, None) => "default" -> location.getOrElse("")
    }
    val result = CollectionPath.named(typed, name)
    val keepsDatabase = result.database.nonEmpty || sparkDatabase == "default"
    if (keepsDatabase) result else result.updated(MILVUS_DATABASE_NAME, sparkDatabase)
  }

  private def databaseAt(folder: Path): Option[String] = {
    val catalog = SparkSession.active.sessionState.catalog
    val likely = Seq("default", folder.getName.stripSuffix(".db"))
    val databases = catalog.listDatabases().sortBy(!likely.contains(_))
    databases.find(database => new Path(catalog.getDatabaseMetadata(database).locationUri) == folder)
  }
}

private[table] object SessionTable {

  /** Keeps options with a table, where this Spark looks for them. As SQL, the commands would be logged. */
  def remember(table: TableIdentifier, options: Settings): Unit = {
    val spark = SparkSession.active
    if (SparkRelease.is("3")) AlterTableSerDePropertiesCommand(table, None, Some(options.typed), None).run(spark)
    else AlterTableSetPropertiesCommand(table, options.typed, isView = false).run(spark)
  }
}
