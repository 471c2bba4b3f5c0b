package zilliztech.spark.milvus.write

import java.lang.reflect.InvocationTargetException

import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.InternalRow
import org.apache.spark.sql.catalyst.analysis.TableOutputResolver
import org.apache.spark.sql.catalyst.expressions.{Attribute, Expression, UnsafeProjection}
import org.apache.spark.sql.catalyst.plans.logical.{InsertIntoStatement, LogicalPlan, Project, V2WriteCommand}
import org.apache.spark.sql.connector.write.Write
import org.apache.spark.sql.internal.SQLConf
import org.apache.spark.sql.types._

import zilliztech.spark.milvus.{HiddenColumns, RunningQuery, SparkRelease}

/** The columns that a write sends, and how each follows from the query's. With no `values`, rows go as they are. */
private[milvus] final class Assignment private (val schema: StructType, values: Seq[Expression], input: Seq[Attribute])
    extends Serializable {

  /** For one task. Each row that it gives is valid until the next. */
  def newProjection(): InternalRow => InternalRow =
    if (values == input) identity else UnsafeProjection.create(values, input)
}

/** Matches a query's columns to a table's, by name or by position, and casts them as Spark would. Unlike Spark, it lets
  * a write leave out what Milvus fills in, and passes on a partition and dynamic fields.
  */
private[milvus] object Assignment {
  sealed trait When
  case object Always extends When
  case object IfByPosition extends When
  case object Never extends When

  def unchanged(schema: StructType): Assignment = new Assignment(schema, Nil, Nil)

  /** For a batch write that is running. */
  def of(write: Write, schema: StructType, when: When): Assignment = {
    val commands = RunningQuery.get.toList.flatMap(_.optimizedPlan.collect { case command: V2WriteCommand => command })
    commands.find(_.productIterator.contains(Some(write))) match {
      case _ if when == Never => unchanged(schema)
      case Some(command) if when == Always || !command.isByName => assign(command)
      case None if when == Always =>
        throw new IllegalStateException(
          """cannot tell whether this write's columns go by name or by position: write with format("milvus")"""
        )
      case _ => unchanged(schema)
    }
  }

  private def assign(command: V2WriteCommand): Assignment = {
    val input = command.query.output
    val targets = if (command.isByName) input.map(byName(command.table.output)) else byPosition(command)
    val sent = input.zip(targets).filterNot { case (column, target) => column.dataType == NullType && isAutoId(target) }
    val (fields, values) = sent.map { case (column, target) =>
      val value = if (isLeftToServer(column, target)) column else cast(command, column, target)
      StructField(target.name, value.dataType, true, target.metadata) -> value
    }.unzip
    new Assignment(StructType(fields), values, input)
  }

  /** A column that the table lacks stands for itself. */
  private def byName(table: Seq[Attribute])(column: Attribute): Attribute =
    table.find(_.name == column.name).orElse(table.find(field => isNamed(field, column.name))).getOrElse(column)

  private def byPosition(command: V2WriteCommand): Seq[Attribute] = {
    val (table, input) = (command.table.output, command.query.output)
    val storable = table.filterNot(field => isAutoId(field) || field.metadata.contains("milvus.function_output"))
    val layouts = listed(command).fold(Seq(table, storable))(Seq(_, table))
    val partition = input.indexWhere(_.name == HiddenColumns.Partition)
    val mayAddPartition = partition >= 0 && !table.exists(_.name == HiddenColumns.Partition)
    val withPartition = layouts.filter(_ => mayAddPartition).map(_.patch(partition, Seq(input(partition)), 0))
    (withPartition ++ layouts).find(_.length == input.length).getOrElse {
      throw new IllegalArgumentException(
        s"table ${command.table.name} has the columns (${table.map(_.name).mkString(", ")}), and the data has " +
          s"${input.length}: give them all, or list those that you give, as in INSERT INTO t (a, b)"
      )
    }
  }

  /** The columns of `INSERT INTO t (a, b)`. Before 3.5, Spark puts them in the table's order and forgets the list. */
  private def listed(command: V2WriteCommand): Option[Seq[Attribute]] = {
    val forgets = SparkRelease.is("3.3", "3.4")
    val parsed = command.origin.sqlText.filter(_ => forgets).map(SparkSession.active.sessionState.sqlParser.parsePlan)
    val inserts = parsed.toList.flatMap(_.collect { case insert: InsertIntoStatement => insert })
    val own = inserts.find(insert => inserts.length == 1 || insert.origin.startIndex == command.origin.startIndex)
    own.map(_.userSpecifiedCols).filter(_.nonEmpty).map { names =>
      for (name <- names if !command.table.output.exists(isNamed(_, name))) {
        throw new IllegalArgumentException(s"before Spark 3.5, INSERT cannot list $name: select it under that name")
      }
      command.table.output.filter(field => names.exists(isNamed(field, _)))
    }
  }

  /** A table that was made from a type that Milvus lacks has another type, to which Spark would refuse to cast. */
  private def isLeftToServer(column: Attribute, target: Attribute): Boolean = {
    val stored = if (target.metadata.contains("milvus.type")) target.metadata.getString("milvus.type") else ""
    val isJsonText = stored == "JSON" && target.dataType == StringType
    (column.dataType, target.dataType) match {
      case (_: StructType | _: UserDefinedType[_], _) => isJsonText || stored.endsWith("Vector")
      case (_: MapType | _: ArrayType, StringType) => isJsonText
      // By position alone, a time that meets a number is more likely a column out of place.
      case (from, to) => isTimeAsNumber(from, to) && isNamed(target, column.name)
    }
  }

  @scala.annotation.tailrec
  private def isTimeAsNumber(from: DataType, to: DataType): Boolean = (from, to) match {
    case (ArrayType(time, _), ArrayType(number, _)) => isTimeAsNumber(time, number)
    case _ => from.typeName.startsWith("timestamp") && to == LongType
  }

  /** Milvus knows which fields take nulls, and has defaults for some. */
  private def cast(command: V2WriteCommand, column: Attribute, target: Attribute): Expression =
    if (column.dataType.catalogString == target.dataType.catalogString) column
    else {
      val expected = Seq(target.withNullability(true))
      resolveOutput(
        command.table.name,
        expected,
        Project(Seq(column), command.query),
        command.isByName
      ).expressions.head
    }

  /** Later releases of Spark add parameters, which have defaults. */
  private def resolveOutput(table: String, expected: Seq[Attribute], query: LogicalPlan, byName: Boolean) = {
    val methods = TableOutputResolver.getClass.getMethods.map(method => method.getName -> method).toMap
    val resolve = methods("resolveOutputColumns")
    val known = Seq[AnyRef](table, expected, query, Boolean.box(byName), SQLConf.get)
    val defaults = (known.length + 1 to resolve.getParameterCount).map { position =>
      methods(s"resolveOutputColumns$$default$$$position").invoke(TableOutputResolver)
    }
    try resolve.invoke(TableOutputResolver, known ++ defaults: _*).asInstanceOf[LogicalPlan]
    catch { case wrapper: InvocationTargetException => throw wrapper.getCause }
  }

  private def isAutoId(field: Attribute) = field.metadata.contains("milvus.auto_id")

  private def isNamed(field: Attribute, name: String) = SQLConf.get.resolver(field.name, name)
}
