package zilliztech.spark.milvus.flight

import java.io.ByteArrayOutputStream

/** Flight's protobuf messages, by field number. Generated classes would copy each batch on its way in and out. */
private[milvus] object Proto {

  /** A message to send: these runs of bytes, one after another. */
  type Parts = Seq[Bytes]

  // Field numbers, from Flight.proto.
  object Action { val Type = 1; val Body = 2 }
  object Data { val Descriptor = 1; val Header = 2; val AppMetadata = 3; val Body = 1000 }
  object Info { val Schema = 1; val Endpoint = 3; val TotalRecords = 4; val AppMetadata = 7 }

  /** The first or only field of Result, PutResult, SchemaResult, Ticket and FlightEndpoint. */
  val Content = 1

  private val Varint = 0
  private val Fixed64 = 1
  private val Delimited = 2
  private val Fixed32 = 5

  def field(number: Int, content: Array[Byte]): Parts = field(number, Seq(Bytes(content)))

  def field(number: Int, content: Parts): Parts =
    varints(number << 3 | Delimited, content.map(_.length).sum) +: content

  /** A FlightDescriptor whose type (field 1) is CMD (2), with the command in field 2. */
  def descriptor(command: Array[Byte]): Parts = varints(1 << 3 | Varint, 2) +: field(2, command)

  private def varints(values: Int*): Bytes = {
    val out = new ByteArrayOutputStream
    for (value <- values) {
      var rest = value
      while ((rest & ~0x7f) != 0) {
        out.write(rest & 0x7f | 0x80)
        rest >>>= 7
      }
      out.write(rest)
    }
    Bytes(out.toByteArray)
  }

  /** A received message. Its fields point into `whole`. */
  final class Message(whole: Bytes) {
    private var delimited = Vector.empty[(Int, Bytes)]
    private var numbers = Map.empty[Int, Long]
    private var at = 0

    while (at < whole.length) {
      val tag = varint().toInt
      tag & 7 match {
        case Varint => numbers += (tag >>> 3) -> varint()
        case Delimited => delimited :+= (tag >>> 3) -> take(varint())
        case Fixed64 => take(8)
        case Fixed32 => take(4)
        case other => Bytes.malformed(s"it has wire type $other")
      }
    }

    def all(number: Int): Seq[Bytes] = delimited.collect { case (`number`, content) => content }

    def bytes(number: Int): Bytes = all(number).lastOption.getOrElse(Bytes.empty)

    def long(number: Int): Long = numbers.getOrElse(number, 0L)

    private def take(count: Long): Bytes = {
      val part = whole.slice(at.toLong, count)
      at += part.length
      part
    }

    private def varint(shift: Int = 0): Long = {
      if (shift > 63) Bytes.malformed("a number is too long")
      val next = whole.array(take(1).offset)
      (next & 0x7fL) << shift | (if (next < 0) varint(shift + 7) else 0L)
    }
  }
}
