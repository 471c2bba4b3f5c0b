package zilliztech.spark.milvus.write

import org.apache.spark.SparkEnv
import org.apache.spark.sql.connector.write._
import org.apache.spark.sql.connector.write.streaming.{StreamingDataWriterFactory, StreamingWrite}
import org.apache.spark.sql.internal.connector.SupportsStreamingUpdateAsAppend
import org.apache.spark.sql.sources.Filter
import org.apache.spark.sql.types.StructType

import zilliztech.spark.milvus.flight.Connection
import zilliztech.spark.milvus.{HiddenColumns, Json, OptionKeys, Settings}

/** Batch and streaming writes. Nothing reaches Milvus until Spark runs them, so `explain` creates nothing. */
private[milvus] final case class MilvusWriteBuilder(
    settings: Settings,
    schema: StructType,
    assign: Assignment.When,
    replacing: Overwrite = Overwrite.NoRows,
    committed: () => Unit = () => ()
) extends SupportsOverwrite
    with SupportsDynamicOverwrite
    with SupportsStreamingUpdateAsAppend {

  override def truncate(): WriteBuilder = copy(replacing = Overwrite.All)

  override def overwriteDynamicPartitions(): WriteBuilder = copy(replacing = Overwrite.WrittenPartitions)

  /** Spark calls `truncate` for a condition that always holds. */
  override def overwrite(filters: Array[Filter]): WriteBuilder =
    Overwrite.refuseCondition("an overwrite by a condition")

  override def build(): Write = new Write {
    override def description(): String = s"Milvus ${settings.fullName}"

    override def toString: String = description()

    /** Under speculation a first attempt can run beside, and end after, a second. */
    override def toBatch: BatchWrite = {
      val speculates = SparkEnv.get.conf.getBoolean("spark.speculation", false)
      // A new schema owes nothing to the table's.
      val when = if (replacing.replacesSchema(settings)) Assignment.Never else assign
      new Jobs(settings, retry = speculates, Assignment.of(this, schema, when))
    }

    /** Spark does not say which epochs are replays, and with asynchronous progress tracking any number can be. */
    override def toStreaming: StreamingWrite = {
      require(replacing == Overwrite.NoRows, "a stream cannot replace a collection: use outputMode append or update")
      require(
        !settings.word(OptionKeys.WriteMode).contains("import"),
        s"a stream cannot use ${OptionKeys.WriteMode} import: a replayed epoch would be imported twice"
      )
      // A retry replaces a key only in the partition that it goes to, and a later epoch may name another.
      val movesRows = schema.fieldNames.contains(HiddenColumns.Partition) && settings.text(OptionKeys.WriteMode).isEmpty
      new Jobs(
        if (movesRows) settings.updated(OptionKeys.WriteMode, "upsert") else settings,
        retry = true,
        Assignment.unchanged(schema)
      )
    }
  }

  /** Begins a job each time that Spark is about to start tasks: once for a batch, and once for each epoch. */
  private final class Jobs(settings: Settings, retry: Boolean, assignment: => Assignment)
      extends BatchWrite
      with StreamingWrite {
    @volatile private var job: Option[Job] = None

    private def begin(): Job = {
      val columns = assignment
      val command = replacing.addTo(WriteCommand(settings), settings)
      job = Some(Job.begin(new Connection(settings), Json.extend(command, "retry" -> retry), columns))
      job.get
    }

    override def useCommitCoordinator(): Boolean = false // Spark keeps the result of one attempt of each task.

    override def createBatchWriterFactory(info: PhysicalWriteInfo): DataWriterFactory = begin()
    override def commit(messages: Array[WriterCommitMessage]): Unit = {
      job.foreach(_.commit(messages))
      committed()
    }
    override def abort(messages: Array[WriterCommitMessage]): Unit = job.foreach(_.abort())

    override def createStreamingWriterFactory(info: PhysicalWriteInfo): StreamingDataWriterFactory = begin()
    override def commit(epoch: Long, messages: Array[WriterCommitMessage]): Unit = commit(messages)
    override def abort(epoch: Long, messages: Array[WriterCommitMessage]): Unit = abort(messages)
  }
}
