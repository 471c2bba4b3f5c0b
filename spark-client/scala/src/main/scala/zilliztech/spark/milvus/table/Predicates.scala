package zilliztech.spark.milvus.table

import org.apache.spark.sql.catalyst.CatalystTypeConverters
import org.apache.spark.sql.connector.expressions.filter.Predicate
import org.apache.spark.sql.connector.expressions.{Expression, Literal, NamedReference}
import org.apache.spark.sql.sources._

/** Spark's newer predicates as its filters. Its own conversion may drop one side of an OR, which would not do here. */
private[table] object Predicates {

  /** Filters that keep just the same rows, or None. */
  def toFilters(predicates: Seq[Expression]): Option[Seq[Filter]] = every(predicates.map {
    case predicate: Predicate => toFilter(predicate.name, predicate.children.toList)
    case _ => None
  })

  private def toFilter(name: String, operands: List[Expression]): Option[Filter] = (name, operands) match {
    case ("ALWAYS_TRUE", _) => Some(AlwaysTrue)
    case ("ALWAYS_FALSE", _) => Some(AlwaysFalse)
    case ("AND", _) => toFilters(operands).map(_.reduce(And(_, _)))
    case ("OR", _) => toFilters(operands).map(_.reduce(Or(_, _)))
    case ("NOT", _) => toFilters(operands).map(only => Not(only.head))
    case (_, (column: NamedReference) :: rest) if column.fieldNames.length == 1 =>
      val quoted = s"`${column.fieldNames.head.replace("`", "``")}`"
      every(rest.map(constant)).flatMap(values => test(name, quoted, values.toList))
    case _ => None
  }

  private def test(name: String, column: String, values: List[Any]): Option[Filter] = Some((name, values)).collect {
    case ("IS_NULL", Nil) => IsNull(column)
    case ("IS_NOT_NULL", Nil) => IsNotNull(column)
    case ("IN", _) => In(column, values.toArray)
    case ("=", List(value)) => EqualTo(column, value)
    case ("<>", List(value)) => Not(EqualTo(column, value))
    case ("<=>", List(value)) => EqualNullSafe(column, value)
    case ("<", List(value)) => LessThan(column, value)
    case ("<=", List(value)) => LessThanOrEqual(column, value)
    case (">", List(value)) => GreaterThan(column, value)
    case (">=", List(value)) => GreaterThanOrEqual(column, value)
    case ("STARTS_WITH", List(text: String)) => StringStartsWith(column, text)
    case ("ENDS_WITH", List(text: String)) => StringEndsWith(column, text)
    case ("CONTAINS", List(text: String)) => StringContains(column, text)
  }

  private def constant(operand: Expression): Option[Any] = Some(operand).collect { case literal: Literal[_] =>
    CatalystTypeConverters.convertToScala(literal.value, literal.dataType)
  }

  private def every[T](parts: Seq[Option[T]]): Option[Seq[T]] = if (parts.contains(None)) None else Some(parts.flatten)
}
