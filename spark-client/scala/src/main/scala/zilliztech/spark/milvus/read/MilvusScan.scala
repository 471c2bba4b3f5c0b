package zilliztech.spark.milvus.read

import java.util.OptionalLong

import com.fasterxml.jackson.databind.node.ObjectNode
import org.apache.spark.sql.connector.read._
import org.apache.spark.sql.types.{LongType, StructField, StructType}

import zilliztech.spark.milvus.arrow.SparkTypes
import zilliztech.spark.milvus.flight.{Connection, Plan}
import zilliztech.spark.milvus.{Json, Log, Settings}

/** One read of a collection. With `counts` above zero it gives, in that many columns, each partition's row count.
  * Equal scans give the same rows, so Spark may run one and reuse its exchange.
  */
private[read] final case class MilvusScan(
    snapshots: Snapshots,
    settings: Settings,
    command: ObjectNode,
    fetched: StructType,
    counts: Int,
    pushed: Seq[String]
) extends Batch
    with SupportsReportStatistics {

  private val connection = new Connection(settings)
  private val source = s"collection ${settings.fullName}"

  /** Planning flushes, so it happens once however often Spark asks. */
  private lazy val plan: Plan = {
    val planned = snapshots.plan(settings, command)
    SparkTypes.checkSame(fetched, planned.schema, source)
    if (planned.report.path("fallback").asBoolean) {
      Log.warn(s"reading $source by query, which is slower than from storage: ${planned.report.path("reason").asText}")
    }
    Json.strings(planned.report.path("warnings")).foreach(Log.warnOnce)
    planned
  }

  override def toString: String = s"Milvus scan of $source"

  override def readSchema(): StructType =
    if (counts == 0) fetched else StructType(Seq.tabulate(counts)(i => StructField(s"count_$i", LongType, false)))

  override def description(): String =
    (s"Milvus ReadPath: ${plan.report.path("method").asText}" +: pushed).mkString(", ")

  override def estimateStatistics(): Statistics = {
    def estimate(key: String) = Some(plan.report.path(key).asLong(-1)).filter(_ >= 0)
    def optional(number: Option[Long]) = number.fold(OptionalLong.empty)(OptionalLong.of)
    val rows = if (counts > 0) Some(plan.tickets.length.toLong) else plan.rows.orElse(estimate("estimated_rows"))
    // Files are compressed, and too low a size would have Spark broadcast a large collection.
    val bytes = rows.map(_ * (8L + readSchema().defaultSize)).flatMap { inSpark =>
      estimate("estimated_bytes").map(_.max(inSpark))
    }
    new Statistics {
      override def sizeInBytes(): OptionalLong = optional(bytes)
      override def numRows(): OptionalLong = optional(rows)
    }
  }

  override def toBatch: Batch = this

  override def planInputPartitions(): Array[InputPartition] = plan.rows match {
    case Some(rows) if counts > 0 => Array(KnownCount(rows))
    case _ => plan.tickets.map(new Endpoint(_)).toArray
  }

  override def createReaderFactory(): PartitionReaderFactory =
    if (counts > 0) new CountReaderFactory(connection, counts)
    else new EndpointReaderFactory(connection, fetched, source)
}
