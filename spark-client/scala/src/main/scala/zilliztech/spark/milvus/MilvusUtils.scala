package zilliztech.spark.milvus

import java.util.Locale

import org.apache.hadoop.fs.{FileSystem, Path}
import org.apache.spark.sql.{DataFrame, SparkSession}

import zilliztech.spark.milvus.MilvusOptions._
import zilliztech.spark.milvus.flight.Connection

object MilvusUtils {

  /** The collection's live rows. It also gives Hadoop the keys to Milvus's bucket, and to that bucket alone. */
  def readMilvusCollection(spark: SparkSession, options: MilvusOptions): DataFrame = {
    HadoopStorage.configureBucket(spark.sparkContext.hadoopConfiguration, options)
    spark.read.format(classOf[Milvus].getName).options((options.settings -- OptionKeys.ofSpark).typed).load()
  }

  /** Imports the files under `path` into an existing collection, and waits. `format` is "parquet", "mjson" or "json".
    * Milvus imports what lies in its storage; Spark streams in Parquet that lies elsewhere.
    */
  def bulkInsertFromSpark(spark: SparkSession, options: MilvusOptions, path: String, format: String): Unit = {
    val kind = format.trim.toLowerCase(Locale.ROOT)
    if (!Set("parquet", "mjson", "json")(kind)) {
      throw new IllegalArgumentException(s"format must be parquet, mjson or json, not '$format'")
    }
    val settings = options.settings -- OptionKeys.ofSpark
    CollectionPath.warnIfUnnamed(settings)
    val connection = new Connection(settings)
    val location = qualified(spark, path)
    if (connection.action("locate", Json.obj("path" -> location)).path("importable").asBoolean) {
      val command = Json.extend(
        settings.target,
        "partition" -> settings.text(MILVUS_PARTITION_NAME),
        "path" -> location,
        "format" -> kind,
        "api_key" -> settings.apiKey
      )
      val result = connection.action("import", command)
      Log.info(s"imported ${result.path("rows").asLong} rows into ${settings.collection}")
    } else if (kind == "parquet") {
      connection.schema(settings.target) // Like an import, this must not create the collection.
      val rows = spark.read.option("mergeSchema", "true").parquet(path)
      rows.write.format(classOf[Milvus].getName).options(settings.typed).mode("append").save()
    } else {
      throw new IllegalArgumentException(
        s"Milvus cannot import $location, which is outside its storage: write the files into its bucket, " +
          "write the DataFrame with format(\"milvus\") instead, or run `milvus-flight load` on them"
      )
    }
  }

  /** Sets Hadoop's `fs.s3a.*` keys from the storage options, and returns the file system of Milvus's bucket. */
  def configS3Storage(spark: SparkSession, options: MilvusOptions): FileSystem =
    HadoopStorage.configureAll(spark.sparkContext.hadoopConfiguration, options)

  /** What Spark takes a path with no scheme to mean, in a form that the server takes. */
  private def qualified(spark: SparkSession, path: String): String = {
    val typed = new Path(path)
    val full =
      if (typed.toUri.getScheme != null) typed
      else typed.getFileSystem(spark.sparkContext.hadoopConfiguration).makeQualified(typed)
    if (full.toUri.getScheme == "file") full.toUri.getPath else full.toString
  }
}
