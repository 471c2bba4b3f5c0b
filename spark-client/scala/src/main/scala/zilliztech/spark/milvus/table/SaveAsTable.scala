package zilliztech.spark.milvus.table

import org.apache.spark.sql.execution.command.CreateDataSourceTableAsSelectCommand
import org.apache.spark.sql.sources.BaseRelation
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
    if (!isNew) Log.warnOnce("Spark 3 appends to a table of its own catalog with the table's options, not the write's")
    new SessionRelation(context, table).write(data, isNew, if (isNew) table.settings else table.forWrite)
    new SessionRelation(context, new SessionTable(options, data.schema))
  }
}
