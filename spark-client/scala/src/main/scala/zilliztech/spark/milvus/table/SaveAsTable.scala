package zilliztech.spark.milvus.table

import scala.util.Try

import org.apache.spark.sql.execution.command.CreateDataSourceTableAsSelectCommand
import org.apache.spark.sql.sources.BaseRelation
import org.apache.spark.sql.types._
import org.apache.spark.sql.{DataFrame, SQLContext, SaveMode, SparkSession}

import zilliztech.spark.milvus.{Log, OptionKeys, RunningQuery, SparkRelease}

/** `saveAsTable` into the catalog of Spark 3, which can fill and overwrite a table only by its older interfaces. */
private[milvus] object SaveAsTable {

  /** Spark takes those for a source whose name is in `useV1SourceList`. Ours cannot be there for good, since `load` and
    * `save` need the newer ones. So this gives a name from that list, to `saveAsTable` alone and only for that choice.
    */
  def nameForOlderInterfaces: Option[String] = {
    def callers = new Throwable().getStackTrace.map(_.getMethodName).dropWhile(_ != "shortName").slice(1, 4).toList
    val isChoosing = SparkRelease.is("3") &&
      callers == List("lookupDataSourceV2", "lookupV2Provider", "saveAsTable")
    if (isChoosing) SparkSession.active.conf.get("spark.sql.sources.useV1SourceList").split(',').headOption.map(_.trim)
    else None
  }

  /** `mode` is Overwrite for any new table, and the command has what the user asked for. */
  def run(context: SQLContext, mode: SaveMode, options: Map[String, String], data: DataFrame): BaseRelation = {
    val asked = RunningQuery.get.map(_.analyzed).collect { case command: CreateDataSourceTableAsSelectCommand =>
      command.mode
    }
    require(asked.nonEmpty, "take milvus out of spark.sql.sources.useV1SourceList")
    val replaces = asked.contains(SaveMode.Overwrite)
    val isNew = mode == SaveMode.Overwrite
    val table = new SessionTable(options + (OptionKeys.ReplaceSchema -> replaces.toString), data.schema)
    if (isNew && !replaces) table.refuseExisting()
    if (!isNew) guardAppend(table, data)
    new SessionRelation(context, table).write(data, isNew, if (isNew) table.settings else table.forWrite)
    // Spark keeps these columns, and casts later appends to them. It could not cast to all the types that Milvus gave.
    new BaseRelation {
      override def sqlContext: SQLContext = context
      override def schema: StructType = nullable(data.schema).asInstanceOf[StructType]
    }
  }

  /** The options that Spark dropped may have asked for an upsert or a delete, which keys that are there give away. */
  private def guardAppend(table: SessionTable, data: DataFrame): Unit = {
    val name = table.settings.fullName
    val advice = s"Spark 3 appends to $name with the options of its table, and drops those of the write. " +
      s"""For ${OptionKeys.WriteMode} or any other, use save("$name") in place of saveAsTable"""
    Log.warn(advice)
    val replacesRows = table.settings.word(OptionKeys.WriteMode).contains("upsert")
    val keys = table.schema.filter(_.metadata.contains("milvus.primary_key")).map(_.name)
    for (key <- keys if !replacesRows) {
      def known = data.select(key).join(SqlTable.allRows(table.settings).select(key), Seq(key), "left_semi").head(1)
      // Whoever may only write can still append.
      for (rows <- Try(known); row <- rows) {
        throw new IllegalArgumentException(s"nothing was written: key ${row.get(0)} would be there twice. $advice")
      }
    }
  }

  private def nullable(dataType: DataType): DataType = dataType match {
    case StructType(fields) => StructType(fields.map(field => StructField(field.name, nullable(field.dataType))))
    case ArrayType(element, _) => ArrayType(nullable(element))
    case MapType(key, value, _) => MapType(nullable(key), nullable(value))
    case other => other
  }
}
