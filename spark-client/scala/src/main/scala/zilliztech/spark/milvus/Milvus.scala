package zilliztech.spark.milvus

import scala.collection.JavaConverters._

import org.apache.spark.sql.connector.catalog.{Table, TableCatalog, TableProvider}
import org.apache.spark.sql.connector.expressions.Transform
import org.apache.spark.sql.sources._
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.util.CaseInsensitiveStringMap
import org.apache.spark.sql.{DataFrame, SQLContext, SaveMode}

import zilliztech.spark.milvus.table.{MilvusTable, SaveAsTable, SessionRelation, SessionTable}

/** `format("milvus")` and `USING milvus`. Spark 3 asks for a relation where a table is in its own catalog. */
private[milvus] final class Milvus
    extends TableProvider
    with DataSourceRegister
    with RelationProvider
    with SchemaRelationProvider
    with CreatableRelationProvider {

  override def shortName(): String = SaveAsTable.nameForOlderInterfaces.getOrElse("milvus")

  // A write then brings its own schema, so the collection need not exist yet.
  override def supportsExternalMetadata(): Boolean = true

  override def inferSchema(options: CaseInsensitiveStringMap): StructType =
    if (isOfSessionTable(options)) new SessionTable(options.asCaseSensitiveMap.asScala.toMap, new StructType).schema
    else MilvusTable.schemaOf(CollectionPath.resolve(Settings(options.asCaseSensitiveMap)))

  override def getTable(
      schema: StructType,
      partitioning: Array[Transform],
      properties: java.util.Map[String, String]
  ): Table = {
    MilvusTable.refusePartitioning(partitioning)
    if (isOfSessionTable(properties)) new SessionTable(properties.asScala.toMap, schema).asTable
    else {
      val settings = CollectionPath.resolve(Settings(properties))
      CollectionPath.warnIfUnnamed(settings)
      Secrets.hideInPlans(settings)
      new MilvusTable(settings, schema)
    }
  }

  override def createRelation(context: SQLContext, options: Map[String, String]): BaseRelation =
    createRelation(context, options, new StructType)

  override def createRelation(context: SQLContext, options: Map[String, String], schema: StructType): BaseRelation =
    SessionRelation.load(context, options, schema)

  override def createRelation(
      context: SQLContext,
      mode: SaveMode,
      options: Map[String, String],
      data: DataFrame
  ): BaseRelation = SaveAsTable.run(context, mode, options, data)

  private def isOfSessionTable(options: java.util.Map[String, String]) =
    options.containsKey(TableCatalog.PROP_PROVIDER)
}
