package zilliztech.spark.milvus.flight

import java.io.{ByteArrayOutputStream, EOFException, IOException}
import java.net.SocketAddress
import java.nio.channels.{SelectionKey, Selector, SocketChannel}
import java.nio.{ByteBuffer, ByteOrder}

import scala.util.Try

import io.grpc.Status
import org.apache.arrow.flatbuf.Message

import zilliztech.spark.milvus.Json

/** One ticket's rows from an embedded server's socket, which spares gRPC's copies. It owns the channel. */
private[flight] final class LocalSocket private (server: Server, channel: SocketChannel) extends Messages {
  private val selector = Selector.open()
  private var header, body = Array.emptyByteArray
  private var ended = false

  channel.configureBlocking(false).register(selector, SelectionKey.OP_READ)

  override def next(): Option[Messages.Message] =
    try if (ended) None else receive()
    catch { case failure: IOException => throw server.explain(Status.UNAVAILABLE.withCause(failure)) }

  override def close(): Unit =
    try selector.close()
    finally channel.close()

  private def receive(): Option[Messages.Message] = read(new Array[Byte](8), 8).buffer.getInt(4) match {
    case 0 =>
      checkStatus()
      None
    case headerLength =>
      header = LocalSocket.atLeast(header, headerLength)
      val bodyLength = Math.toIntExact(Message.getRootAsMessage(read(header, headerLength).buffer).bodyLength)
      body = LocalSocket.atLeast(body, bodyLength)
      Some(Messages.Message(Bytes(header, 0, headerLength), read(body, bodyLength)))
  }

  /** Only the status says that the stream is whole. */
  private def checkStatus(): Unit = {
    val line = new ByteArrayOutputStream
    Iterator.continually(read(new Array[Byte](1), 1).array).takeWhile(_.head != '\n').foreach(line.write(_))
    val status = Json.mapper.readTree(line.toByteArray)
    val code = Status.fromCodeValue(status.path("code").asInt(Status.Code.UNKNOWN.value))
    if (!code.isOk) throw server.explain(code.withDescription(status.path("message").asText))
    ended = true
  }

  private def read(target: Array[Byte], length: Int): Bytes = {
    var filled = 0
    while (filled < length) {
      Call.checkTaskGoesOn()
      channel.read(ByteBuffer.wrap(target, filled, LocalSocket.Step.min(length - filled))) match {
        case -1 => throw new EOFException("its rows were cut off")
        case 0 =>
          selector.select(100)
          selector.selectedKeys.clear()
        case count => filled += count
      }
    }
    Bytes(target, 0, length)
  }
}

private[flight] object LocalSocket {

  /** Java reads through a buffer of its own, which at this size stays in the processor's cache. */
  private val Step = 256 << 10

  /** None if the socket cannot be reached, or before Java 16, which has no such sockets. */
  def connect(path: String): Option[SocketChannel] = Try {
    val address = Class.forName("java.net.UnixDomainSocketAddress").getMethod("of", classOf[String]).invoke(null, path)
    SocketChannel.open(address.asInstanceOf[SocketAddress])
  }.toOption

  /** Asks for a ticket's rows, and takes over the channel. */
  def request(server: Server, channel: SocketChannel, headers: Map[String, String], ticket: Array[Byte]): Messages = {
    val parts = Seq(Json.mapper.writeValueAsBytes(Json.obj(headers.toSeq: _*)), ticket)
    val out = ByteBuffer.allocate(parts.map(4 + _.length).sum).order(ByteOrder.LITTLE_ENDIAN)
    parts.foreach(part => out.putInt(part.length).put(part))
    Try(channel.write(ByteBuffer.wrap(out.array))) // Reading says why.
    try new LocalSocket(server, channel)
    catch {
      case failure: Throwable =>
        channel.close()
        throw failure
    }
  }

  private def atLeast(array: Array[Byte], length: Int): Array[Byte] =
    if (length <= array.length) array else new Array[Byte](length.max(length + length / 8))
}
