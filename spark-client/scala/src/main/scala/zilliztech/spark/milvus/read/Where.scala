package zilliztech.spark.milvus.read

import com.fasterxml.jackson.databind.JsonNode
import org.apache.spark.sql.catalyst.CatalystTypeConverters
import org.apache.spark.sql.sources._
import org.apache.spark.sql.types._

import zilliztech.spark.milvus.{HiddenColumns, Json}

/** Spark's filters as the protocol's `where`, for columns of these types. */
private[milvus] final class Where(types: Map[String, DataType]) {
  // A filter puts any name but the plainest in backticks.
  private val columns = types.keys.flatMap { name =>
    Seq(s"`${name.replace("`", "``")}`" -> name) ++ Some(name -> name).filterNot(_ => name.exists(".`".contains(_)))
  }.toMap

  /** The predicate that keeps the rows that Spark's would, or None if `where` cannot say it. */
  def translate(filter: Filter, depth: Int = 0): Option[JsonNode] = {
    def combine(op: String, parts: Filter*) = {
      val translated = parts.map(translate(_, depth + 1))
      if (translated.contains(None)) None else Some(Where.combine(op, translated.flatten))
    }
    filter match {
      case _ if depth > Where.MostDepth => None
      case And(left, right) => combine("and", left, right)
      case Or(left, right) => combine("or", left, right)
      case Not(child) => combine("not", child)
      case IsNull(column) => test("is_null", column)
      case IsNotNull(column) => combine("not", IsNull(column))
      case EqualNullSafe(column, null) => test("is_null", column)
      case EqualNullSafe(column, value) => combine("and", IsNotNull(column), EqualTo(column, value))
      case EqualTo(column, value) => test("=", column, value)
      case LessThan(column, value) => test("<", column, value)
      case LessThanOrEqual(column, value) => test("<=", column, value)
      case GreaterThan(column, value) => test(">", column, value)
      case GreaterThanOrEqual(column, value) => test(">=", column, value)
      case StringStartsWith(column, value) => test("starts_with", column, value)
      case StringEndsWith(column, value) => test("ends_with", column, value)
      case StringContains(column, value) => test("contains", column, value)
      case In(column, values) if values.nonEmpty && values.length <= Where.MostValues && !values.exists(isFloatZero) =>
        test("in", column, values.toList: _*)
      case _ => None
    }
  }

  /** Whether 0.0 is in a list that holds -0.0 depends on Spark's release and on the length of the list. */
  private def isFloatZero(value: Any): Boolean = value match {
    case _: Float | _: Double => value == 0
    case _ => false
  }

  private def test(op: String, attribute: String, literals: Any*): Option[JsonNode] =
    columns.get(attribute).flatMap { column =>
      val values = literals.map(valueOf(_, types(column)))
      if (values.contains(None)) None
      else Some(Json.obj("op" -> op, "column" -> column, "values" -> Some(values).filter(_.nonEmpty)))
    }

  private def valueOf(literal: Any, dataType: DataType): Option[Any] = (literal, dataType) match {
    case (_: Boolean, BooleanType) => Some(literal)
    case (_: Byte | _: Short | _: Int | _: Long, ByteType | ShortType | IntegerType | LongType) =>
      Some(literal.asInstanceOf[Number].longValue)
    case (_: Float, FloatType) | (_: Double, DoubleType) =>
      Some(literal.asInstanceOf[Number].doubleValue).filterNot(number => number.isNaN || number.isInfinite)
    // The replacement character may stand for bytes that were not UTF-8.
    case (text: String, StringType) => Some(text).filterNot(_.contains(0xfffd.toChar))
    case (_: java.sql.Timestamp | _: java.time.Instant, TimestampType) |
        (_: java.sql.Date | _: java.time.LocalDate, DateType) =>
      Some(CatalystTypeConverters.convertToCatalyst(literal))
    case _ => None
  }
}

private[milvus] object Where {
  private val MostDepth = 100 // Within the server's limit.
  private val MostValues = 10000 // A longer list stays with Spark, since it would travel in every ticket.

  /** For a table of these columns, and the hidden ones. */
  def over(schema: StructType): Where = {
    val hidden = HiddenColumns.all.map(column => column.name -> column.dataType)
    new Where((hidden ++ schema.map(field => field.name -> field.dataType)).toMap)
  }

  def combine(op: String, predicates: Seq[JsonNode]): JsonNode = Json.obj("op" -> op, "args" -> predicates)
}
