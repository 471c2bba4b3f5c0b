package zilliztech.spark.milvus.read

import scala.collection.JavaConverters._

import org.apache.spark.rdd.RDD
import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.connector.read.{Batch, InputPartition}
import org.apache.spark.{InterruptibleIterator, Partition, SparkContext, TaskContext}

/** A columnar scan as rows, each valid until the next. */
private[milvus] final class ScanRdd(spark: SparkContext, @transient private val scan: Batch)
    extends RDD[InternalRow](spark, Nil) {
  private val readers = scan.createReaderFactory()

  override protected def getPartitions: Array[Partition] =
    scan.planInputPartitions().zipWithIndex.map { case (input, index) => new ScanRdd.Part(index, input) }

  override def compute(partition: Partition, task: TaskContext): Iterator[InternalRow] = {
    val batches = readers.createColumnarReader(partition.asInstanceOf[ScanRdd.Part].input)
    task.addTaskCompletionListener[Unit](_ => batches.close())
    val rows = Iterator.continually(batches).takeWhile(_.next()).flatMap(_.get().rowIterator.asScala)
    new InterruptibleIterator(task, rows)
  }
}

private object ScanRdd {
  private final class Part(val index: Int, val input: InputPartition) extends Partition
}
