package zilliztech.spark.milvus.write

import scala.util.control.NonFatal

import com.fasterxml.jackson.databind.node.ObjectNode
import org.apache.spark.TaskContext
import org.apache.spark.milvus.FirstFailure
import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.connector.write.streaming.StreamingDataWriterFactory
import org.apache.spark.sql.connector.write.{DataWriter, DataWriterFactory, WriterCommitMessage}

import zilliztech.spark.milvus.flight.Connection
import zilliztech.spark.milvus.{Json, Log}

/** The server's result for one task, which is empty if the task had no rows. */
private[write] final case class Written(result: Option[String]) extends WriterCommitMessage

/** A write of many streams that is committed once: "Jobs" in docs/protocol.md. Tasks get a copy. */
private[milvus] final class Job private (connection: Connection, command: ObjectNode, columns: Assignment)
    extends DataWriterFactory
    with StreamingDataWriterFactory {

  override def createWriter(partition: Int, task: Long): DataWriter[InternalRow] = {
    // Spark numbers a task's attempts from 0 again each time it runs the stage again.
    val context = TaskContext.get()
    val repeats = context.attemptNumber() > 0 || context.stageAttemptNumber() > 0
    val own = if (repeats) Json.extend(command, "retry" -> true) else command
    new TaskWriter(connection, own, columns)
  }

  override def createWriter(partition: Int, task: Long, epoch: Long): DataWriter[InternalRow] =
    createWriter(partition, task)

  def commit(messages: Array[WriterCommitMessage]): Unit = {
    val results = messages.toList.flatMap(_.asInstanceOf[Written].result).map(Json.mapper.readTree(_))
    // With no rows, only the schema says what the new collection is to be.
    val described = if (command.has("replace_schema")) WriteCommand.withSchema(command, columns.schema) else command
    val committed = connection.action("commit_write", Json.extend(described, "results" -> results))
    Log.info(s"wrote ${committed.path("rows").asLong} rows to $collection")
  }

  /** Only warns if it fails, since Spark has the error that matters. */
  def abort(): Unit =
    try connection.action("abort_write", command)
    catch { case NonFatal(e) => Log.warn(s"could not clean up after the failed write to $collection: ${e.getMessage}") }

  private def collection = command.path("collection").asText
}

private[milvus] object Job {
  def begin(connection: Connection, command: ObjectNode, columns: Assignment): Job = {
    FirstFailure.serve()
    val begun = connection.action("begin_write", WriteCommand.withSchema(command, columns.schema))
    new Job(connection, Json.extend(command, "job" -> begun.get("job")), columns)
  }
}
