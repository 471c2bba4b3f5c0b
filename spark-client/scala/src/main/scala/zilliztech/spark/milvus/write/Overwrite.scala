package zilliztech.spark.milvus.write

import com.fasterxml.jackson.databind.node.ObjectNode
import org.apache.spark.sql.SparkSession

import zilliztech.spark.milvus.{Json, Log, OptionKeys, Settings}

/** Which of a collection's rows Spark asks a write to replace. Options may narrow that further. */
private[milvus] sealed trait Overwrite {
  final def replacesSchema(settings: Settings): Boolean =
    this != Overwrite.NoRows && settings.flag(OptionKeys.ReplaceSchema).contains(true)

  /** The write command, with the keys that say so. */
  final def addTo(command: ObjectNode, settings: Settings): ObjectNode =
    if (this == Overwrite.NoRows) {
      if (settings.flag(OptionKeys.ReplaceSchema).contains(true)) {
        Log.warnOnce(s"option ${OptionKeys.ReplaceSchema}, or overwriteSchema, has no effect without an overwrite")
      }
      command
    } else {
      if (settings.text(OptionKeys.ReplaceWhere).nonEmpty) Overwrite.refuseCondition("option replaceWhere")
      val scope = Json.obj(
        "partitions" -> Some(settings.names(OptionKeys.Partitions)).filter(_.nonEmpty),
        "filter" -> settings.text(OptionKeys.Filter),
        "written_partitions" -> Some(true).filter(_ => isDynamic(settings))
      )
      Json.extend(
        command,
        "overwrite" -> true,
        "overwrite_only" -> Some(scope).filter(_.size > 0),
        "replace_schema" -> Some(true).filter(_ => replacesSchema(settings))
      )
    }

  /** But for SQL's INSERT, Spark leaves the session's setting to the source. A new schema keeps no partition. */
  private def isDynamic(settings: Settings): Boolean = {
    def ofSession = SparkSession.active.conf.get("spark.sql.sources.partitionOverwriteMode").equalsIgnoreCase("dynamic")
    this == Overwrite.WrittenPartitions || (settings.word(OptionKeys.PartitionOverwriteMode) match {
      case None => ofSession && !replacesSchema(settings)
      case Some(mode @ ("dynamic" | "static")) => mode == "dynamic"
      case Some(other) =>
        throw new IllegalArgumentException(s"option partitionOverwriteMode must be static or dynamic, not '$other'")
    })
  }
}

private[milvus] object Overwrite {
  case object NoRows extends Overwrite
  case object All extends Overwrite
  case object WrittenPartitions extends Overwrite

  def refuseCondition(what: String): Nothing = throw new IllegalArgumentException(
    s"$what is not supported, since Milvus can only swap a whole collection. Append the new rows with " +
      s"${OptionKeys.WriteMode} upsert, and remove the others with DELETE FROM or ${OptionKeys.WriteMode} delete"
  )
}
