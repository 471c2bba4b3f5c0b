package zilliztech.spark.milvus.flight

import java.nio.channels.SocketChannel

import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder
import io.grpc.{ManagedChannel, Status}

/** A Flight server, embedded or shared. */
private[flight] trait Server {
  def uri: String

  def accessToken: Option[String]

  /** A new connection, which the caller shuts down. */
  def dial(): ManagedChannel

  /** A new connection to its local socket, if that can be had. The caller closes it. */
  def dialLocally(): Option[SocketChannel] = None

  /** Why the connection failed, given what the network said. */
  protected def lost(detail: String): String

  final def explain(status: Status): FlightException = {
    val said = Option(status.getDescription).getOrElse("the call failed")
    val causes = Iterator.iterate(status.getCause)(_.getCause).takeWhile(_ != null).toList
    // The server's own verdicts have no cause, and neither has a connection that merely closed.
    val network = status.getCode != Status.Code.CANCELLED && (causes.nonEmpty || said.startsWith("Network closed"))
    val message = if (network) lost(causes.lastOption.flatMap(c => Option(c.getMessage)).getOrElse(said)) else said
    new FlightException(status.getCode.name, message, status.getCause)
  }

  protected final def open(builder: NettyChannelBuilder): ManagedChannel = builder
    .disableRetry() // It would hold on to buffers that we reuse, and send rows twice.
    .maxInboundMessageSize(Int.MaxValue)
    .maxInboundMetadataSize(1 << 20) // Error messages travel there.
    .flowControlWindow(8 << 20)
    .build()
}
