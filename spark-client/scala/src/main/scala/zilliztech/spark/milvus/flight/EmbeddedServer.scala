package zilliztech.spark.milvus.flight

import java.io.{BufferedReader, File, IOException, InputStream, InputStreamReader}
import java.net.{InetSocketAddress, URI}
import java.nio.channels.SocketChannel
import java.nio.charset.StandardCharsets.UTF_8
import java.security.SecureRandom
import java.util.concurrent.{CompletableFuture, TimeUnit}

import scala.concurrent.duration._
import scala.util.Try

import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder
import io.grpc.{InsecureChannelCredentials, ManagedChannel}

import zilliztech.spark.milvus.{Json, Log}

/** A running `milvus-flight serve --embedded`. It exits when its standard input closes, so it ends with this JVM. */
private[flight] final class EmbeddedServer private (process: Process, options: Map[String, String], ticketKey: String)
    extends Server {
  import EmbeddedServer._

  override val accessToken: Option[String] = Some(secret())

  @volatile private var lastLines = Vector.empty[String]
  private val logger = eachLine(process.getErrorStream) { line =>
    lastLines = lastLines.takeRight(19) :+ line
    Log.info(s"server: $line")
  }

  private val addresses =
    try handshake().split(" and unix://", 2)
    catch {
      case failure: Throwable =>
        process.destroyForcibly()
        throw failure
    }

  override val uri: String = addresses.head
  private val socket = addresses.lift(1)

  private var calls = List.empty[() => Boolean] // Each tells whether it is open.
  private var lastUsed = System.nanoTime

  override def dial(): ManagedChannel = synchronized {
    val parsed = new URI(uri)
    // Given an address and not a name, gRPC looks for no proxy.
    val address = new InetSocketAddress(parsed.getHost, parsed.getPort)
    val channel = open(NettyChannelBuilder.forAddress(address, InsecureChannelCredentials.create()))
    calls ::= (() => !channel.isShutdown)
    channel
  }

  override def dialLocally(): Option[SocketChannel] = socket.flatMap(LocalSocket.connect).map { channel =>
    synchronized(calls ::= (() => channel.isOpen))
    channel
  }

  def noteUse(): Unit = synchronized { lastUsed = System.nanoTime }

  /** How long it has had no call, as far as those who ask this have seen. Each call has a channel of its own. */
  def idleFor: FiniteDuration = synchronized {
    if (calls.nonEmpty) noteUse()
    calls = calls.filter(isOpen => isOpen())
    (System.nanoTime - lastUsed).nanos
  }

  def stop(): Unit = {
    Try(process.getOutputStream.close())
    if (!process.waitFor(5, TimeUnit.SECONDS)) process.destroyForcibly()
    // It is there only if the server was killed.
    for (file <- socket.map(new File(_)) if file.delete()) file.getParentFile.delete()
  }

  override protected def lost(detail: String): String =
    ending.fold(s"cannot reach the embedded server: $detail")(why => s"the embedded server stopped: $why")

  def isAlive = process.isAlive

  private def handshake(): String = {
    val settings =
      Json.obj("options" -> options, "access_token" -> accessToken, "ticket_key" -> ticketKey, "socket" -> true)
    try {
      process.getOutputStream.write(Json.mapper.writeValueAsBytes(settings) :+ '\n'.toByte)
      process.getOutputStream.flush()
    } catch { case _: IOException => () } // Its last words say why.
    val first = new CompletableFuture[String]
    eachLine(process.getInputStream, atEnd = first.complete(""))(first.complete(_))
    val line = Try(first.get(StartSeconds, TimeUnit.SECONDS)).getOrElse(s"it was not ready in $StartSeconds s")
    if (!line.startsWith(Ready)) {
      throw new FlightException("FAILED_PRECONDITION", s"the embedded server did not start: ${ending.getOrElse(line)}")
    }
    line.stripPrefix(Ready).trim
  }

  /** How the server ended, or None if it is still running after a moment. */
  private def ending: Option[String] = Some(process).filter(_.waitFor(1, TimeUnit.SECONDS)).map(_.exitValue).map {
    case status if status > 128 => s"it was killed by signal ${status - 128}"
    case status =>
      logger.join(1000)
      if (lastLines.isEmpty) s"it exited with status $status" else lastLines.mkString("\n")
  }
}

private[flight] object EmbeddedServer {
  private val Ready = "listening on "
  private val StartSeconds = 60L

  def start(options: Map[String, String], ticketKey: String): EmbeddedServer =
    Binary.run("serve", "--embedded")(new EmbeddedServer(_, options, ticketKey))

  def secret(): String = BigInt(256, new SecureRandom).toString(16)

  private def eachLine(stream: InputStream, atEnd: => Any = ())(take: String => Any): Thread = {
    val lines = new BufferedReader(new InputStreamReader(stream, UTF_8))
    val read: Runnable = { () =>
      Try(Iterator.continually(lines.readLine()).takeWhile(_ != null).foreach(take))
      atEnd
    }
    val thread = new Thread(read, "milvus-flight-output")
    thread.setDaemon(true)
    thread.start()
    thread
  }
}
