package zilliztech.spark.milvus.write

import org.apache.spark.SparkEnv
import org.apache.spark.sql.connector.write._
import org.apache.spark.sql.connector.write.streaming.{StreamingDataWriterFactory, StreamingWrite}
import org.apache.spark.sql.internal.connector.SupportsStreamingUpdateAsAppend
import org.apache.spark.sql.types.StructType

import zilliztech.spark.milvus.flight.Connection
import zilliztech.spark.milvus.{Json, OptionKeys, Settings}

/** Batch and streaming writes. Nothing reaches Milvus until Spark runs them, so `explain` creates nothing. */
private[milvus] final class MilvusWriteBuilder(settings: Settings, schema: StructType, overwrite: Boolean = false)
    extends SupportsTruncate
    with SupportsStreamingUpdateAsAppend {

  override def truncate(): WriteBuilder = new MilvusWriteBuilder(settings, schema, overwrite = true)

  override def build(): Write = new Write {
    override def description(): String = s"Milvus ${settings.fullName}"

    override def toString: String = description()

    /** Under speculation a first attempt can run beside, and end after, a second. */
    override def toBatch: BatchWrite = new Jobs(retry = SparkEnv.get.conf.getBoolean("spark.speculation", false))

    /** Spark does not say which epochs are replays, and with asynchronous progress tracking any number can be. */
    override def toStreaming: StreamingWrite = {
      require(!overwrite, "a stream cannot replace a collection: use outputMode append or update")
      require(
        !settings.word(OptionKeys.WriteMode).contains("import"),
        s"a stream cannot use ${OptionKeys.WriteMode} import: a replayed epoch would be imported twice"
      )
      new Jobs(retry = true)
    }
  }

  /** Begins a job each time that Spark is about to start tasks: once for a batch, and once for each epoch. */
  private final class Jobs(retry: Boolean) extends BatchWrite with StreamingWrite {
    @volatile private var job: Option[Job] = None

    private def begin(): Job = {
      val command = Json.extend(WriteCommand(settings), "overwrite" -> overwrite, "retry" -> retry)
      job = Some(Job.begin(new Connection(settings), command, schema))
      job.get
    }

    override def useCommitCoordinator(): Boolean = false // Spark keeps the result of one attempt of each task.

    override def createBatchWriterFactory(info: PhysicalWriteInfo): DataWriterFactory = begin()
    override def commit(messages: Array[WriterCommitMessage]): Unit = job.foreach(_.commit(messages))
    override def abort(messages: Array[WriterCommitMessage]): Unit = job.foreach(_.abort())

    override def createStreamingWriterFactory(info: PhysicalWriteInfo): StreamingDataWriterFactory = begin()
    override def commit(epoch: Long, messages: Array[WriterCommitMessage]): Unit = commit(messages)
    override def abort(epoch: Long, messages: Array[WriterCommitMessage]): Unit = abort(messages)
  }
}
