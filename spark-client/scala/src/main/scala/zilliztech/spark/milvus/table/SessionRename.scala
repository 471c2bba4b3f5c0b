package zilliztech.spark.milvus.table

import scala.util.control.NonFatal

import org.apache.hadoop.fs.Path
import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.catalog._

import zilliztech.spark.milvus.MilvusOptions.MILVUS_COLLECTION_NAME
import zilliztech.spark.milvus.flight.FlightException.ifFound
import zilliztech.spark.milvus.{Log, OptionKeys}

/** RENAME TO in Spark's own catalog, which only moves the table's folder. A collection that has its name from that
  * folder has to move with it.
  */
private[table] object SessionRename extends ExternalCatalogEventListener {
  private val watched = new java.util.WeakHashMap[ExternalCatalog, Unit]

  /** Spark loads a table before it renames it. */
  def watch(spark: SparkSession): Unit = synchronized {
    val catalog = spark.sharedState.externalCatalog
    if (!watched.containsKey(catalog)) catalog.addListener(this)
    watched.put(catalog, ())
  }

  override def onEvent(event: ExternalCatalogEvent): Unit = event match {
    case RenameTablePreEvent(database, name, _) => ours(database, name).foreach(makeFolder)
    case RenameTableEvent(database, name, newName) => ours(database, newName).foreach(follow(_, name))
    case _ => ()
  }

  /** The folder of an external table stays where it is. */
  private def ours(database: String, name: String): Option[CatalogTable] = {
    val table = SparkSession.active.sharedState.externalCatalog.getTable(database, name)
    val isMilvus = table.provider.exists(provider => provider.split('.').last.equalsIgnoreCase("milvus"))
    Some(table).filter(_ => isMilvus && table.tableType == CatalogTableType.MANAGED)
  }

  /** Spark 3's `saveAsTable` leaves that to the source, and its rename fails without one. */
  private def makeFolder(table: CatalogTable): Unit = {
    val folder = new Path(table.location)
    folder.getFileSystem(SparkSession.active.sparkContext.hadoopConfiguration).mkdirs(folder)
  }

  /** A listener cannot fail the statement. So where the collection cannot move, the table keeps pointing to it. */
  private def follow(renamed: CatalogTable, oldName: String): Unit = {
    val options = renamed.properties ++ renamed.storage.properties + (OptionKeys.Path -> renamed.location.toString)
    val table = new SessionTable(options, renamed.schema)
    if (table.namesItsCollection) {
      val before = table.settings.updated(MILVUS_COLLECTION_NAME, oldName)
      try ifFound(SqlTable.rename(before, table.settings))
      catch {
        case NonFatal(failure) =>
          SessionTable.remember(renamed.identifier, before.only(Set(MILVUS_COLLECTION_NAME)))
          Log.warn(s"table ${renamed.identifier.table} keeps the collection ${before.fullName}: ${failure.getMessage}")
      }
    }
  }
}
