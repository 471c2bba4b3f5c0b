package zilliztech.spark.milvus.flight

/** The messages of an Arrow stream, from Flight or from a local socket. Whoever reads them closes them. */
private[milvus] trait Messages extends AutoCloseable {

  /** The next message, which is valid until this is called again, or None once the stream has ended well. */
  def next(): Option[Messages.Message]
}

private[milvus] object Messages {
  final case class Message(header: Bytes, body: Bytes)

  /** Takes over the call, and passes over what holds only metadata. */
  def of(call: Call): Messages = new Messages {
    override def next(): Option[Message] = Iterator
      .continually(call.receive().map(data => Message(data.bytes(Proto.Data.Header), data.bytes(Proto.Data.Body))))
      .find(_.forall(_.header.length > 0))
      .flatten

    override def close(): Unit = call.close()
  }
}
