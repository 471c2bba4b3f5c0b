package zilliztech.spark.milvus

import scala.collection.JavaConverters._

import org.apache.spark.sql.connector.catalog._
import org.apache.spark.sql.connector.expressions.Transform
import org.apache.spark.sql.connector.read.ScanBuilder
import org.apache.spark.sql.connector.write.{LogicalWriteInfo, WriteBuilder}
import org.apache.spark.sql.types.{DataType, LongType, StructType}
import org.apache.spark.sql.util.CaseInsensitiveStringMap

import zilliztech.spark.milvus.flight.Connection
import zilliztech.spark.milvus.read.{MilvusScanBuilder, ReadCommand}
import zilliztech.spark.milvus.write.MilvusWriteBuilder

/** A collection, which may not exist yet. */
private[milvus] class MilvusTable(settings: Settings, tableSchema: StructType, extra: TableCapability*)
    extends SupportsRead
    with SupportsWrite
    with SupportsMetadataColumns {

  override def name(): String = settings.fullName

  override def schema(): StructType = tableSchema

  override def capabilities(): java.util.Set[TableCapability] = {
    import TableCapability._
    (Set(BATCH_READ, BATCH_WRITE, STREAMING_WRITE, TRUNCATE) ++ extra).asJava
  }

  override def metadataColumns(): Array[MetadataColumn] = MilvusTable.Hidden.toArray.map { case (column, meaning) =>
    new MetadataColumn {
      override def name(): String = column
      override def dataType(): DataType = LongType
      override def isNullable: Boolean = false
      override def comment(): String = meaning
    }
  }

  override def newScanBuilder(options: CaseInsensitiveStringMap): ScanBuilder =
    new MilvusScanBuilder(including(options), tableSchema)

  override def newWriteBuilder(info: LogicalWriteInfo): WriteBuilder = writeBuilder(info)

  protected def writeBuilder(info: LogicalWriteInfo): MilvusWriteBuilder =
    new MilvusWriteBuilder(including(info.options), info.schema)

  /** One read or write can add options, but not turn to another collection. */
  private def including(options: CaseInsensitiveStringMap): Settings =
    (settings ++ Settings(options.asCaseSensitiveMap))
      .updated(MilvusOptions.MILVUS_DATABASE_NAME, settings.database.getOrElse(""))
      .updated(MilvusOptions.MILVUS_COLLECTION_NAME, settings.collection)
}

private[milvus] object MilvusTable {
  val Hidden: Seq[(String, String)] = Seq(
    "_segment_id" -> "The segment that stores the row",
    "_partition_id" -> "The partition that holds the row",
    "_timestamp" -> "When the row was written, as a Milvus timestamp"
  )

  def schemaOf(settings: Settings): StructType = new Connection(settings).schema(ReadCommand(settings))

  def refusePartitioning(partitioning: Array[Transform]): Unit = if (partitioning.nonEmpty) {
    throw new IllegalArgumentException(
      s"""Milvus does not partition as Spark does: set milvus.partition.name, or "partition_key" in ${OptionKeys.Create}"""
    )
  }
}
