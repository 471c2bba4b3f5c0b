package zilliztech.spark.milvus

import org.apache.spark.sql.connector.catalog.MetadataColumn
import org.apache.spark.sql.types.{DataType, LongType, StringType}

/** The columns that a read gives only when they are named. */
private[milvus] object HiddenColumns {

  /** In a write, it says where each row goes. */
  val Partition = "_partition"

  val all: Seq[MetadataColumn] = Seq(
    new Hidden("_segment_id", LongType, "The segment that stores the row"),
    new Hidden("_partition_id", LongType, "The ID of the partition that holds the row"),
    new Hidden(Partition, StringType, "The name of the partition that holds the row"),
    new Hidden("_timestamp", LongType, "When the row was written, as a Milvus timestamp")
  )

  private final class Hidden(val name: String, val dataType: DataType, override val comment: String)
      extends MetadataColumn {
    override def isNullable: Boolean = false
  }
}
