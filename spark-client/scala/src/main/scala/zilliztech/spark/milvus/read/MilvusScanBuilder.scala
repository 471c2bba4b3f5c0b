package zilliztech.spark.milvus.read

import com.fasterxml.jackson.databind.JsonNode
import org.apache.spark.sql.connector.expressions.aggregate.{Aggregation, CountStar}
import org.apache.spark.sql.connector.read._
import org.apache.spark.sql.sources.Filter
import org.apache.spark.sql.types.StructType

import zilliztech.spark.milvus.{Json, OptionKeys, Settings}

/** Gathers what Spark pushes down. */
private[milvus] final class MilvusScanBuilder(settings: Settings, tableSchema: StructType, snapshots: Snapshots)
    extends SupportsPushDownRequiredColumns
    with SupportsPushDownFilters
    with SupportsPushDownLimit
    with SupportsPushDownAggregates {

  private var columns = tableSchema
  private var taken = Seq.empty[(Filter, JsonNode)]
  private var limit: Option[Int] = None
  private var counts = 0

  override def pruneColumns(required: StructType): Unit =
    // Spark also prunes within structs, and the server sends whole columns.
    columns = StructType(required.map(field => tableSchema.find(_.name == field.name).getOrElse(field)))

  override def pushFilters(filters: Array[Filter]): Array[Filter] =
    if (settings.flag(OptionKeys.Pushdown).contains(false)) filters
    else {
      val where = Where.over(tableSchema)
      val translated = filters.toList.map(filter => filter -> where.translate(filter))
      taken = translated.collect { case (filter, Some(predicate)) => filter -> predicate }
      translated.collect { case (filter, None) => filter }.toArray
    }

  override def pushedFilters(): Array[Filter] = taken.map(_._1).toArray

  override def pushLimit(rows: Int): Boolean = {
    limit = Some(rows)
    true
  }

  /** Each partition gives its own count, and Spark adds them up. */
  override def pushAggregation(aggregation: Aggregation): Boolean = {
    val functions = aggregation.aggregateExpressions
    if (aggregation.groupByExpressions.isEmpty && functions.forall(_.isInstanceOf[CountStar])) counts = functions.length
    counts > 0
  }

  override def build(): Scan = {
    val fetched = if (counts > 0) new StructType else columns
    val command = Json.extend(
      ReadCommand(settings),
      "columns" -> fetched.fieldNames.toList,
      "where" -> Some(taken.map(_._2)).filter(_.nonEmpty).map(Where.combine("and", _)),
      "limit" -> limit
    )
    val pushed = Seq(s"PushedFilters: [${pushedFilters().mkString(", ")}]") ++
      settings.text(OptionKeys.Filter).map(filter => s"MilvusFilter: $filter") ++
      limit.map(rows => s"PushedLimit: $rows") ++
      Some("PushedAggregates: [COUNT(*)]").filter(_ => counts > 0)
    snapshots.expect(settings, command)
    MilvusScan(snapshots, settings, command, fetched, counts, pushed)
  }
}
