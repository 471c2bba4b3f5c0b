package zilliztech.spark.milvus.table

import org.apache.spark.rdd.RDD
import org.apache.spark.sql.sources.{BaseRelation, Filter, InsertableRelation, PrunedFilteredScan}
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.{DataFrame, Row, SQLContext}

import zilliztech.spark.milvus.Settings
import zilliztech.spark.milvus.read.{MilvusScanBuilder, ScanRdd, Snapshots}

/** A table of Spark's own catalog, in the older interface that Spark 3 uses there. */
private[milvus] final class SessionRelation(val sqlContext: SQLContext, private val table: SessionTable)
    extends BaseRelation
    with PrunedFilteredScan
    with InsertableRelation {

  override val schema: StructType = table.schema

  /** The rows are Spark's internal ones. */
  override def needConversion: Boolean = false

  override def buildScan(columns: Array[String], filters: Array[Filter]): RDD[Row] = {
    val builder = new MilvusScanBuilder(table.settings, schema, Snapshots.ofRunningQuery)
    builder.pruneColumns(StructType(columns.map(schema(_))))
    builder.pushFilters(filters)
    new ScanRdd(sqlContext.sparkContext, builder.build().toBatch).asInstanceOf[RDD[Row]]
  }

  override def insert(data: DataFrame, overwrite: Boolean): Unit = {
    table.prepare()
    write(data, overwrite || table.isBeingFilled, table.forWrite)
  }

  private[table] def write(data: DataFrame, overwrite: Boolean, settings: Settings): Unit =
    try {
      data.write.format("milvus").options(settings.typed).mode(if (overwrite) "overwrite" else "append").save()
    } finally {
      // Spark keeps relations, and this one knows the collection as it was before.
      sqlContext.sparkSession.sessionState.catalog.invalidateAllCachedTables()
    }

  override def equals(other: Any): Boolean = other match {
    case relation: SessionRelation => relation.table.settings == table.settings
    case _ => false
  }

  override def hashCode(): Int = table.settings.hashCode

  override def toString: String = s"Milvus ${table.settings.fullName}"
}

private[milvus] object SessionRelation {
  def load(context: SQLContext, options: Map[String, String], declared: StructType): SessionRelation = {
    val table = new SessionTable(options, declared)
    SessionTruncate.watch(context.sparkSession)
    if (SessionTruncate.isRunning(context.sparkSession, table.location)) SqlTable.truncate(table.settings)
    new SessionRelation(context, table)
  }
}
