package zilliztech.spark.milvus.arrow

import org.apache.spark.sql.types.{ArrayType, DataType, Decimal, ShortType}
import org.apache.spark.sql.vectorized.{ColumnVector, ColumnarArray, ColumnarMap}
import org.apache.spark.unsafe.Platform
import org.apache.spark.unsafe.types.UTF8String

import zilliztech.spark.milvus.flight.Bytes

/** Shows Spark one Arrow column where it lies in the received message, until the next `load`.
  *
  * One final class serves every type, so that the JIT inlines Spark's calls for each element. The getters check no
  * bounds: `load` checks every length and offset once.
  */
private[arrow] final class ArrowVector(field: ArrowField, sparkType: DataType) extends ColumnVector(sparkType) {
  private val children: Array[ArrowVector] = sparkType match {
    case array: ArrayType => Array(new ArrowVector(field.children.head, array.elementType))
    case _ => field.children.map(child => new ArrowVector(child, SparkTypes.typeOf(child))).toArray
  }

  /** Elements or bytes in each row, or -1 where offsets say. */
  private val fixedSize = field.kind match {
    case Kind.FixedList(size) => size
    case Kind.FixedBinary(bytes) => bytes
    case _ => -1
  }

  private[this] var nulls = 0
  private[this] var validity, offsets = Bytes.empty
  private[this] var values = Array.emptyByteArray
  private[this] var valuesAt = 0L // As Platform counts, from the start of the array object.
  private[this] var widened = Array.emptyByteArray

  /** Takes this column's parts, and returns its length. */
  def load(parts: BatchParts): Int = {
    val node = parts.node()
    val length = Math.toIntExact(node.length)
    nulls = Math.toIntExact(node.nullCount)
    if (length < 0 || nulls < 0) Bytes.malformed("a column has a negative length")
    validity = parts.buffer(if (nulls > 0) (length + 7L) / 8 else 0)
    field.kind match {
      case Kind.Floating(2) => widenHalves(parts.buffer(2L * length), length)
      case Kind.Integer(1) if sparkType == ShortType => widenBytes(parts.buffer(length.toLong), length)
      case fixed: Kind.Fixed => setValues(parts.buffer(fixed.width.toLong * length))
      case Kind.Bool => setValues(parts.buffer((length + 7L) / 8))
      case Kind.Text | Kind.Binary => setValues(parts.buffer(loadOffsets(parts, length)))
      case Kind.List | Kind.Map => loadChildren(parts, loadOffsets(parts, length))
      case Kind.FixedList(size) => loadChildren(parts, size.toLong * length)
      case Kind.Struct | Kind.Null => loadChildren(parts, length.toLong)
    }
    length
  }

  override def close(): Unit = ()
  override def hasNull: Boolean = nulls > 0
  override def numNulls: Int = nulls
  override def isNullAt(row: Int): Boolean = nulls > 0 && !bit(validity.array(validity.offset + (row >>> 3)), row)

  override def getBoolean(row: Int): Boolean = bit(getByte(row >>> 3), row)
  override def getByte(row: Int): Byte = Platform.getByte(values, valuesAt + row)
  override def getShort(row: Int): Short = Platform.getShort(values, valuesAt + 2L * row)
  override def getInt(row: Int): Int = Platform.getInt(values, valuesAt + 4L * row)
  override def getLong(row: Int): Long = Platform.getLong(values, valuesAt + 8L * row)
  override def getFloat(row: Int): Float = Platform.getFloat(values, valuesAt + 4L * row)
  override def getDouble(row: Int): Double = Platform.getDouble(values, valuesAt + 8L * row)

  override def getFloats(row: Int, count: Int): Array[Float] = {
    val floats = new Array[Float](count)
    Platform.copyMemory(values, valuesAt + 4L * row, floats, Platform.FLOAT_ARRAY_OFFSET.toLong, 4L * count)
    floats
  }

  override def getUTF8String(row: Int): UTF8String =
    if (isNullAt(row)) null else UTF8String.fromAddress(values, valuesAt + start(row), size(row))

  override def getBinary(row: Int): Array[Byte] =
    if (isNullAt(row)) null
    else Bytes(values, (valuesAt - Platform.BYTE_ARRAY_OFFSET).toInt + start(row), size(row)).toArray

  override def getArray(row: Int): ColumnarArray =
    if (isNullAt(row)) null else new ColumnarArray(children(0), start(row), size(row))

  override def getMap(row: Int): ColumnarMap =
    if (isNullAt(row)) null
    else new ColumnarMap(children(0).getChild(0), children(0).getChild(1), start(row), size(row))

  override def getChild(ordinal: Int): ColumnVector = children(ordinal)

  override def getDecimal(row: Int, precision: Int, scale: Int): Decimal =
    if (isNullAt(row)) null
    else {
      val bigEndian = Array.tabulate(16)(i => Platform.getByte(values, valuesAt + 16L * row + 15 - i))
      Decimal(new java.math.BigDecimal(new java.math.BigInteger(bigEndian), scale), precision, scale)
    }

  private def bit(byte: Byte, row: Int) = (byte >> (row & 7) & 1) != 0

  private def start(row: Int): Int =
    if (fixedSize >= 0) fixedSize * row else Platform.getInt(offsets.array, address(offsets) + 4L * row)

  private def size(row: Int): Int = if (fixedSize >= 0) fixedSize else start(row + 1) - start(row)

  private def address(bytes: Bytes): Long = Platform.BYTE_ARRAY_OFFSET.toLong + bytes.offset

  private def setValues(bytes: Bytes): Unit = {
    values = bytes.array
    valuesAt = address(bytes)
  }

  /** Returns the last offset. */
  private def loadOffsets(parts: BatchParts, length: Int): Long = {
    offsets = parts.buffer(if (length > 0) 4L * (length + 1L) else 0)
    var last, row = 0
    while (length > 0 && row <= length) {
      if (start(row) < last) Bytes.malformed("a column's offsets go backwards")
      last = start(row)
      row += 1
    }
    last.toLong
  }

  private def loadChildren(parts: BatchParts, needed: Long): Unit =
    for (child <- children) if (child.load(parts) < needed) Bytes.malformed("a column has too few elements")

  private def setWidened(bytes: Int): Unit = {
    if (widened.length < bytes) widened = new Array[Byte](bytes)
    setValues(Bytes(widened))
  }

  private def widenHalves(halves: Bytes, length: Int): Unit = {
    setWidened(Math.multiplyExact(4, length))
    var i = 0
    while (i < length) {
      val half = Platform.getShort(halves.array, address(halves) + 2L * i)
      Platform.putFloat(values, valuesAt + 4L * i, ArrowVector.floatOfHalf(half.toInt))
      i += 1
    }
  }

  private def widenBytes(bytes: Bytes, length: Int): Unit = {
    setWidened(Math.multiplyExact(2, length))
    var i = 0
    while (i < length) {
      Platform.putShort(values, valuesAt + 2L * i, bytes.array(bytes.offset + i).toShort)
      i += 1
    }
  }
}

private object ArrowVector {
  private val SmallestHalf = Math.scalb(1f, -24)

  /** A half has a sign, 5 bits of exponent biased by 15, and 10 of fraction. */
  private def floatOfHalf(half: Int): Float = {
    val exponent = half >> 10 & 0x1f
    val fraction = half & 0x3ff
    val magnitude =
      if (exponent == 0) fraction * SmallestHalf
      else java.lang.Float.intBitsToFloat((if (exponent == 0x1f) 0xff else exponent - 15 + 127) << 23 | fraction << 13)
    if ((half & 0x8000) == 0) magnitude else -magnitude
  }
}
