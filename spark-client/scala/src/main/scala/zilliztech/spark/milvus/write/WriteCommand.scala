package zilliztech.spark.milvus.write

import java.util.Base64

import com.fasterxml.jackson.databind.node.ObjectNode
import org.apache.spark.sql.types.StructType

import zilliztech.spark.milvus.MilvusOptions._
import zilliztech.spark.milvus.arrow.{ArrowField, SchemaCodec, SparkTypes}
import zilliztech.spark.milvus.{HiddenColumns, Json, OptionKeys, Settings}

/** The protocol's write command, from a job's options. */
private[milvus] object WriteCommand {
  def apply(settings: Settings): ObjectNode = Json.extend(
    settings.target,
    "partition" -> settings.text(MILVUS_PARTITION_NAME),
    "mode" -> settings.word(OptionKeys.WriteMode).getOrElse("insert"),
    "create" -> create(settings),
    "new_keys" -> settings.flag(OptionKeys.NewKeys),
    "max_request_rows" -> settings.number(MILVUS_INSERT_MAX_BATCHSIZE),
    "api_key" -> settings.apiKey
  )

  /** For columns that SQL declared: a collection made from them gives the same types back. */
  def declaring(settings: Settings): Settings = {
    val create = Json.extend(settings.jsonObject(OptionKeys.Create).getOrElse(Json.obj()), "declared" -> true)
    settings.updated(OptionKeys.Create, create.toString)
  }

  /** The body of the actions `create` and `begin_write`. */
  def withSchema(command: ObjectNode, schema: StructType): ObjectNode =
    Json.extend(command, "schema" -> Base64.getEncoder.encodeToString(SchemaCodec.toStream(fields(schema))))

  /** Spark's metadata columns lack the mark by which the server knows not to store a hidden column. */
  private[write] def fields(schema: StructType): Seq[ArrowField] = SparkTypes.toArrow(schema).zip(schema).map {
    case (field, column)
        if column.metadata.contains("__metadata_col") && HiddenColumns.all.exists(_.name == field.name) =>
      field.copy(metadata = Map("milvus.hidden" -> "true"))
    case (field, _) => field
  }

  private def create(settings: Settings): ObjectNode = {
    val dimension = settings.number(MILVUS_COLLECTION_VECTOR_DIM).getOrElse(0)
    val create = Json.obj(
      "primary_key" -> settings.text(MILVUS_COLLECTION_PRIMARY_KEY),
      "auto_id" -> settings.flag(MILVUS_COLLECTION_AUTOID),
      "vectors" -> settings.text(MILVUS_COLLECTION_VECTOR_FIELD).map(name => Map(name -> dimension))
    )
    settings.jsonObject(OptionKeys.Create).fold(create)(create.setAll[ObjectNode](_))
  }
}
