package zilliztech.spark.milvus.arrow

import org.apache.spark.milvus.TaskCounters
import org.apache.spark.sql.connector.read.PartitionReader
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.vectorized.{ColumnVector, ColumnarBatch}

import zilliztech.spark.milvus.flight.{Bytes, Messages}

/** A stream's batches, each valid until the next. It owns the stream. `check` sees the schema before any row. */
private[milvus] final class BatchReader(messages: Messages, check: StructType => Unit = _ => ())
    extends PartitionReader[ColumnarBatch] {
  private var batch: ColumnarBatch = _

  private lazy val fields: Seq[ArrowField] =
    SchemaCodec.fromHeader(message().getOrElse(Bytes.malformed("a stream has no schema")).header)

  private lazy val vectors: Array[ArrowVector] = {
    check(schema)
    fields.map(field => new ArrowVector(field, SparkTypes.typeOf(field))).toArray
  }

  def schema: StructType = SparkTypes.toSpark(fields)

  override def next(): Boolean = {
    val columns = vectors
    message().exists { data =>
      val parts = new BatchParts(data.header, data.body)
      for (column <- columns) if (column.load(parts) != parts.rows) Bytes.malformed("columns differ in length")
      batch = new ColumnarBatch(columns.toArray[ColumnVector], parts.rows)
      true
    }
  }

  override def get(): ColumnarBatch = batch

  override def close(): Unit = messages.close()

  private def message(): Option[Messages.Message] = {
    val received = messages.next()
    received.foreach(data => TaskCounters.addBytesRead(data.header.length.toLong + data.body.length))
    received
  }
}
