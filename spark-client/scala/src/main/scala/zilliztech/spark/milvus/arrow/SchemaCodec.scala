package zilliztech.spark.milvus.arrow

import com.google.flatbuffers.{FlatBufferBuilder, Table}
import org.apache.arrow.flatbuf
import org.apache.arrow.flatbuf.{Field, KeyValue, MessageHeader, Precision, Schema, TimeUnit, Type}

import zilliztech.spark.milvus.flight.{Bytes, FlightException}

/** Schemas to and from Arrow's IPC messages. */
private[milvus] object SchemaCodec {

  /** From the start of an IPC stream, as FlightInfo and SchemaResult hold it. */
  def fromStream(stream: Bytes): Seq[ArrowField] = fromHeader(Ipc.unframe(stream))

  def fromHeader(header: Bytes): Seq[ArrowField] = {
    val schema = Ipc.read(header, MessageHeader.Schema, new Schema)
    Vector.tabulate(schema.fieldsLength)(i => read(schema.fields(i)))
  }

  def toStream(fields: Seq[ArrowField]): Array[Byte] = Ipc.frame(toHeader(fields))

  def toHeader(fields: Seq[ArrowField]): Array[Byte] = Ipc.write(MessageHeader.Schema, bodyLength = 0) { out =>
    val written = Schema.createFieldsVector(out, fields.map(write(out, _)).toArray)
    Schema.createSchema(out, flatbuf.Endianness.Little, written, 0, 0)
  }

  private def read(field: Field): ArrowField = ArrowField(
    field.name,
    kindOf(field),
    field.nullable,
    Vector.tabulate(field.childrenLength)(i => read(field.children(i))),
    Vector.tabulate(field.customMetadataLength)(field.customMetadata(_)).map(pair => pair.key -> pair.value).toMap
  )

  private def kindOf(field: Field): Kind = {
    def as[T <: Table](details: T): T = {
      field.`type`(details)
      details
    }
    field.typeType match {
      case _ if field.dictionary != null => unknown(field)
      case Type.Bool => Kind.Bool
      case Type.Int if as(new flatbuf.Int).isSigned => Kind.Integer(as(new flatbuf.Int).bitWidth / 8)
      case Type.FloatingPoint => Kind.Floating(2 << as(new flatbuf.FloatingPoint).precision.toInt)
      case Type.Timestamp if as(new flatbuf.Timestamp).unit == TimeUnit.MICROSECOND =>
        Kind.Microseconds(utc = Option(as(new flatbuf.Timestamp).timezone).exists(_.nonEmpty))
      case Type.Date if as(new flatbuf.Date).unit == flatbuf.DateUnit.DAY => Kind.Days
      case Type.Decimal if as(new flatbuf.Decimal).bitWidth == 128 =>
        Kind.Decimal(as(new flatbuf.Decimal).precision, as(new flatbuf.Decimal).scale)
      case Type.Utf8 => Kind.Text
      case Type.Binary => Kind.Binary
      case Type.FixedSizeBinary => Kind.FixedBinary(as(new flatbuf.FixedSizeBinary).byteWidth)
      case Type.List => Kind.List
      case Type.FixedSizeList => Kind.FixedList(as(new flatbuf.FixedSizeList).listSize)
      case Type.Map => Kind.Map
      case Type.Struct_ => Kind.Struct
      case _ => unknown(field)
    }
  }

  private def unknown(field: Field): Nothing =
    throw new FlightException("UNIMPLEMENTED", s"this jar cannot read the type of column ${field.name}: upgrade it")

  private def write(out: FlatBufferBuilder, field: ArrowField): Int = {
    val name = out.createString(field.name)
    val (kind, details) = write(out, field.kind)
    val children = Field.createChildrenVector(out, field.children.map(write(out, _)).toArray)
    val pairs = field.metadata.toArray.map { case (key, value) =>
      KeyValue.createKeyValue(out, out.createString(key), out.createString(value))
    }
    val metadata = Field.createCustomMetadataVector(out, pairs)
    Field.createField(out, name, field.nullable, kind, details, 0, children, metadata)
  }

  private def write(out: FlatBufferBuilder, kind: Kind): (Byte, Int) = {
    def noDetails = {
      out.startTable(0)
      out.endTable()
    }
    kind match {
      case Kind.Integer(bytes) => Type.Int -> flatbuf.Int.createInt(out, 8 * bytes, true)
      case Kind.Floating(bytes) =>
        val precision = Map(2 -> Precision.HALF, 4 -> Precision.SINGLE, 8 -> Precision.DOUBLE)(bytes)
        Type.FloatingPoint -> flatbuf.FloatingPoint.createFloatingPoint(out, precision)
      case Kind.FixedBinary(bytes) => Type.FixedSizeBinary -> flatbuf.FixedSizeBinary.createFixedSizeBinary(out, bytes)
      case Kind.Decimal(precision, scale) => Type.Decimal -> flatbuf.Decimal.createDecimal(out, precision, scale, 128)
      case Kind.Microseconds(utc) =>
        val zone = if (utc) out.createString("UTC") else 0
        Type.Timestamp -> flatbuf.Timestamp.createTimestamp(out, TimeUnit.MICROSECOND, zone)
      case Kind.Days => Type.Date -> flatbuf.Date.createDate(out, flatbuf.DateUnit.DAY)
      case Kind.FixedList(size) => Type.FixedSizeList -> flatbuf.FixedSizeList.createFixedSizeList(out, size)
      case Kind.Null => Type.Null -> noDetails
      case Kind.Bool => Type.Bool -> noDetails
      case Kind.Text => Type.Utf8 -> noDetails
      case Kind.Binary => Type.Binary -> noDetails
      case Kind.List => Type.List -> noDetails
      case Kind.Map => Type.Map -> noDetails
      case Kind.Struct => Type.Struct_ -> noDetails
    }
  }
}
