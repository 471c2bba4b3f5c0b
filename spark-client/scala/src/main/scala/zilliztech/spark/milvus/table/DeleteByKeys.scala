package zilliztech.spark.milvus.table

import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.connector.expressions.{Expressions, NamedReference}
import org.apache.spark.sql.connector.read.ScanBuilder
import org.apache.spark.sql.connector.write._
import org.apache.spark.sql.functions.count
import org.apache.spark.sql.types.{StringType, StructType}
import org.apache.spark.sql.util.CaseInsensitiveStringMap

import zilliztech.spark.milvus.flight.Connection
import zilliztech.spark.milvus.read.{MilvusScanBuilder, Snapshots}
import zilliztech.spark.milvus.write.{Assignment, Job}
import zilliztech.spark.milvus.{HiddenColumns, Json, Settings}

/** A DELETE with any condition: Spark finds the rows, and their keys are written in mode `delete`. */
private[table] final class DeleteByKeys(
    including: CaseInsensitiveStringMap => Settings,
    schema: StructType,
    otherName: OtherName
) extends SupportsDelta {

  override def command(): RowLevelOperation.Command = RowLevelOperation.Command.DELETE

  override def newScanBuilder(options: CaseInsensitiveStringMap): ScanBuilder =
    new MilvusScanBuilder(SqlTable.live(including(options)), schema, Snapshots.ofQueryBeingOptimized)

  /** The same key may be in another partition too, in a row that is to stay. */
  private def identity: StructType = {
    val key = schema.find(_.metadata.contains("milvus.primary_key")).getOrElse {
      throw new IllegalArgumentException("DELETE needs a table that has the collection's key among its columns")
    }
    val keys = new StructType().add(key.name, key.dataType)
    val milvusChoosesPartitions = schema.exists(_.metadata.contains("milvus.partition_key"))
    if (milvusChoosesPartitions) keys else keys.add(HiddenColumns.Partition, StringType)
  }

  override def rowId(): Array[NamedReference] = identity.fieldNames.map(Expressions.column)

  override def newWriteBuilder(info: LogicalWriteInfo): DeltaWriteBuilder = new DeltaWriteBuilder {
    override def build(): DeltaWrite = new DeltaWrite {
      override def toBatch: DeltaBatchWrite = new DeleteByKeys.Batch(including(info.options), identity, otherName)
    }
  }
}

private object DeleteByKeys {
  private final class Batch(settings: Settings, keys: StructType, otherName: OtherName) extends DeltaBatchWrite {
    private var job: Option[Job] = None

    override def createBatchWriterFactory(info: PhysicalWriteInfo): DeltaWriterFactory = {
      refuseKeysStoredTwice()
      val command = Json.extend(settings.target, "mode" -> "delete")
      job = Some(Job.begin(new Connection(settings), command, Assignment.unchanged(keys)))
      new Writers(job.get)
    }

    override def useCommitCoordinator(): Boolean = false
    override def commit(messages: Array[WriterCommitMessage]): Unit = {
      job.foreach(_.commit(messages))
      otherName.refresh()
    }

    override def abort(messages: Array[WriterCommitMessage]): Unit = job.foreach(_.abort())

    /** Milvus deletes every row of a key, and only one of them may meet the condition, or the table's filter. */
    private def refuseKeysStoredTwice(): Unit = {
      val rows = SqlTable.allRows(settings)
      val names = keys.fieldNames.toList.map(name => s"`$name`")
      val counted = rows.selectExpr(names: _*).groupBy(names.head, names.tail: _*).agg(count("*").as("row count"))
      for (twice <- counted.where("`row count` > 1").head(1)) {
        throw new IllegalStateException(
          s"nothing was deleted: key ${twice.get(0)} of ${settings.fullName} is stored more than once, and Milvus " +
            "would delete all its rows. First overwrite the table with dropDuplicates of its key"
        )
      }
    }
  }

  private final class Writers(job: Job) extends DeltaWriterFactory {
    override def createWriter(partition: Int, task: Long): DeltaWriter[InternalRow] = new DeltaWriter[InternalRow] {
      private val keys = job.createWriter(partition, task)

      override def delete(metadata: InternalRow, id: InternalRow): Unit = keys.write(id)
      override def update(metadata: InternalRow, id: InternalRow, row: InternalRow): Unit = insert(row)
      override def insert(row: InternalRow): Unit = throw new IllegalStateException("a DELETE stores no rows")
      override def write(row: InternalRow): Unit = insert(row)
      override def commit(): WriterCommitMessage = keys.commit()
      override def abort(): Unit = keys.abort()
      override def close(): Unit = keys.close()
    }
  }
}
