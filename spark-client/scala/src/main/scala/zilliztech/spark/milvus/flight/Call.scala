package zilliztech.spark.milvus.flight

import java.io.{DataInputStream, InputStream, OutputStream}
import java.util.concurrent.{LinkedBlockingQueue, TimeUnit}

import scala.concurrent.duration._

import io.grpc.{CallOptions, ClientCall, Drainable, KnownLength, Metadata, MethodDescriptor, Status}
import org.apache.spark.{TaskContext, TaskKilledException}

/** One Flight call, on a connection of its own, so that tasks spread over cores and over a proxy's replicas.
  *
  * gRPC's callbacks run on the one thread that uses the call, and only while it waits here. So a single buffer can take
  * every message in turn, and gRPC's flow-control window does the reading ahead.
  */
private[milvus] final class Call(server: Server, method: String, headers: Metadata) extends AutoCloseable {
  private val events = new LinkedBlockingQueue[Runnable]
  private var buffer = Array.emptyByteArray
  private var arrived: Option[Bytes] = None
  private var ending: Option[Status] = None

  private object Codec extends MethodDescriptor.Marshaller[Proto.Parts] {
    override def stream(parts: Proto.Parts): InputStream = new Call.Outgoing(parts)

    override def parse(message: InputStream): Proto.Parts = {
      val length = message.available()
      if (length > buffer.length) buffer = new Array[Byte](length.max(length + length / 8))
      new DataInputStream(message).readFully(buffer, 0, length)
      if (message.read() >= 0) Bytes.malformed("it is longer than it said")
      Seq(Bytes(buffer, 0, length))
    }
  }

  private val channel = server.dial()
  private val call = channel.newCall(
    MethodDescriptor
      .newBuilder(Codec, Codec)
      .setType(MethodDescriptor.MethodType.BIDI_STREAMING)
      .setFullMethodName(s"arrow.flight.protocol.FlightService/$method")
      .build(),
    CallOptions.DEFAULT.withExecutor(event => events.put(event))
  )
  call.start(
    new ClientCall.Listener[Proto.Parts] {
      override def onMessage(message: Proto.Parts): Unit = arrived = message.headOption
      override def onClose(status: Status, trailers: Metadata): Unit = ending = Some(status)
    },
    headers
  )

  /** Waits for room. The parts have been copied by the time it returns. */
  def send(parts: Proto.Parts): Unit = {
    // Until it is ready, gRPC would keep the parts for later.
    await(call.isReady)
    if (ending.nonEmpty) throw new FlightException("INTERNAL", s"the server ended $method before it had all the data")
    call.sendMessage(parts)
  }

  def doneSending(): Unit = call.halfClose()

  /** The next message, which is valid until this is called again, or None once the call has ended well. */
  def receive(patience: Duration = Duration.Inf): Option[Proto.Message] = {
    arrived = None
    if (ending.isEmpty) call.request(1)
    await(arrived.nonEmpty, patience)
    arrived.map(new Proto.Message(_))
  }

  /** Cancels what is left of the call, and frees its buffers. */
  override def close(): Unit = {
    val interrupted = Thread.interrupted()
    try {
      if (ending.isEmpty) call.cancel("the client has all it wants", null)
      // Messages that are still queued hold Netty's memory until their callbacks have run.
      val deadline = 5.seconds.fromNow
      while (ending.isEmpty && deadline.hasTimeLeft()) runEvent()
    } finally {
      channel.shutdownNow()
      if (interrupted) Thread.currentThread.interrupt()
    }
  }

  private def await(done: => Boolean, patience: Duration = Duration.Inf): Unit = {
    val start = System.nanoTime
    while (ending.isEmpty && !(done && (arrived.nonEmpty || events.isEmpty))) {
      Call.checkTaskGoesOn()
      if ((System.nanoTime - start).nanos > patience) {
        throw new FlightException("DEADLINE_EXCEEDED", s"the server did not answer $method in $patience")
      }
      runEvent()
    }
    ending.filterNot(_.isOk).foreach(status => throw server.explain(status))
  }

  private def runEvent(): Unit = Option(events.poll(100, TimeUnit.MILLISECONDS)).foreach(_.run())
}

private object Call {

  /** Spark does not interrupt a cancelled task's thread unless it is told to. */
  def checkTaskGoesOn(): Unit =
    if (Option(TaskContext.get()).exists(_.isInterrupted())) throw new TaskKilledException("cancelled")

  /** Lets gRPC copy the parts straight into its frames. */
  private final class Outgoing(parts: Proto.Parts) extends InputStream with Drainable with KnownLength {
    override val available: Int = parts.map(_.length).sum

    override def drainTo(target: OutputStream): Int = {
      parts.foreach(part => target.write(part.array, part.offset, part.length))
      available
    }

    override def read(): Int = throw new UnsupportedOperationException("gRPC drains a message, and never reads it")
  }
}
