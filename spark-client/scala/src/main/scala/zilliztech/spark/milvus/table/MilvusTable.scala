package zilliztech.spark.milvus.table

import scala.collection.JavaConverters._

import org.apache.spark.sql.connector.catalog._
import org.apache.spark.sql.connector.expressions.Transform
import org.apache.spark.sql.connector.read.ScanBuilder
import org.apache.spark.sql.connector.write.{LogicalWriteInfo, WriteBuilder}
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.util.CaseInsensitiveStringMap

import zilliztech.spark.milvus.MilvusOptions.{MILVUS_COLLECTION_NAME, MILVUS_DATABASE_NAME}
import zilliztech.spark.milvus.flight.Connection
import zilliztech.spark.milvus.read.{MilvusScanBuilder, ReadCommand, Snapshots}
import zilliztech.spark.milvus.write.{Assignment, MilvusWriteBuilder}
import zilliztech.spark.milvus.{HiddenColumns, Log, OptionKeys, Secrets, Settings}

/** A collection, which may not exist yet. */
private[milvus] class MilvusTable(val settings: Settings, tableSchema: StructType)
    extends SupportsRead
    with SupportsWrite
    with SupportsMetadataColumns {

  override def name(): String = settings.fullName

  override def schema(): StructType = tableSchema

  override def capabilities(): java.util.Set[TableCapability] = {
    import TableCapability._
    // A write may leave out fields, and add a partition or dynamic fields, which Spark's own matching would refuse.
    val writes = Set(BATCH_WRITE, STREAMING_WRITE, ACCEPT_ANY_SCHEMA)
    (writes ++ Set(BATCH_READ, TRUNCATE, OVERWRITE_BY_FILTER, OVERWRITE_DYNAMIC)).asJava
  }

  override def metadataColumns(): Array[MetadataColumn] = HiddenColumns.all.toArray

  override def newScanBuilder(options: CaseInsensitiveStringMap): ScanBuilder =
    new MilvusScanBuilder(including(options), tableSchema, Snapshots.ofQueryBeingOptimized)

  override def newWriteBuilder(info: LogicalWriteInfo): WriteBuilder =
    MilvusWriteBuilder(including(info.options), info.schema, Assignment.IfByPosition)

  /** One read or write can add options, but not turn to another collection. */
  protected def including(options: CaseInsensitiveStringMap): Settings = {
    val added = Settings(options.asCaseSensitiveMap)
    Secrets.hideInPlans(added)
    val names =
      Seq(MILVUS_DATABASE_NAME -> settings.database.getOrElse(""), MILVUS_COLLECTION_NAME -> settings.collection)
    names.foldLeft(settings ++ added) { case (all, (key, own)) =>
      if (added.text(key).exists(_ != own)) Log.warnOnce(s"option $key has no effect on table ${name()}")
      all.updated(key, own)
    }
  }
}

private[milvus] object MilvusTable {
  def schemaOf(settings: Settings): StructType = new Connection(settings).schema(ReadCommand(settings))

  def refusePartitioning(partitioning: Array[Transform]): Unit = if (partitioning.nonEmpty) {
    throw new IllegalArgumentException(
      s"Milvus does not partition as Spark does: leave out partitionBy, and give each row's partition in a column " +
        s"""${HiddenColumns.Partition}, or set milvus.partition.name, or "partition_key" in ${OptionKeys.Create}"""
    )
  }
}

/** Spark finds a table's cached rows, to use, refresh or drop them, by equality. A `load` equals only itself, since no
  * `save` would refresh it.
  */
private[table] trait Cacheable extends MilvusTable {
  override def equals(other: Any): Boolean = other match {
    case table: Cacheable => table.settings == settings
    case _ => false
  }

  override def hashCode(): Int = settings.hashCode
}
