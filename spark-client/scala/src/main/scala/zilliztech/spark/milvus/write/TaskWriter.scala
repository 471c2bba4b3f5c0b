package zilliztech.spark.milvus.write

import java.nio.charset.StandardCharsets.UTF_8

import scala.concurrent.duration._
import scala.util.Try

import com.fasterxml.jackson.databind.JsonNode
import org.apache.spark.TaskContext
import org.apache.spark.milvus.{FirstFailure, TaskCounters}
import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.connector.write.{DataWriter, WriterCommitMessage}

import zilliztech.spark.milvus.arrow.{BatchBuilder, SchemaCodec}
import zilliztech.spark.milvus.flight.{Bytes, Call, Connection, FlightException, Proto}

/** One task's rows as one DoPut, which opens with the first batch. */
private[write] final class TaskWriter(connection: Connection, command: JsonNode, columns: Assignment)
    extends DataWriter[InternalRow] {
  private val fields = WriteCommand.fields(columns.schema)
  private val project = columns.newProjection()
  private val batch = new BatchBuilder(fields)
  private var call: Option[Call] = None
  private var rows, bytes = 0L

  override def write(row: InternalRow): Unit = {
    batch.add(project(row))
    if (batch.bytes >= TaskWriter.BatchBytes || batch.rows >= TaskWriter.BatchRows) send()
  }

  override def commit(): WriterCommitMessage = {
    if (batch.rows > 0) send()
    Written(explained(call.map(finish(_, Duration.Inf))))
  }

  /** Lets the rows already sent settle. If cancelled, they could reach Milvus after the next attempt's upserts. */
  override def abort(): Unit = call.foreach(open => Try(finish(open, 1.minute)))

  override def close(): Unit = call.foreach(_.close())

  private def send(): Unit = explained {
    if (call.isEmpty) call = Some(connection.put(command, SchemaCodec.toHeader(fields)))
    rows += batch.rows
    bytes += batch.bytes
    batch.drain(call.get.send)
    TaskCounters.setWritten(rows, bytes)
  }

  /** Where the server refuses to repeat a task, what matters is why Spark had to. */
  private def explained[T](step: => T): T =
    try step
    catch {
      case refusal: FlightException if refusal.isPrecondition && command.path("retry").asBoolean =>
        throw FirstFailure.of(TaskContext.get()).fold(refusal)(refusal.after)
    }

  private def finish(open: Call, patience: Duration): String = {
    open.doneSending()
    val reply = open.receive(patience).getOrElse(Bytes.malformed("a write ended without saying what it stored"))
    val result = new String(reply.bytes(Proto.Content).toArray, UTF_8)
    open.receive(patience) // Throws unless the call ends well.
    result
  }
}

private object TaskWriter {
  // The server makes one request to Milvus of a batch under 4 MiB.
  private val BatchBytes = 3900L << 10
  private val BatchRows = 1 << 16
}
