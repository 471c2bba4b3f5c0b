package zilliztech.spark.milvus

import java.util.Locale

import zilliztech.spark.milvus.MilvusOptions._

/** The keys of docs/options.md. Those that spark-milvus 1.0 had are public, on [[MilvusOptions]]. */
private[milvus] object OptionKeys {
  val StorageRegion = "milvus.storage.region"
  val StorageAddressing = "milvus.storage.addressing"
  val StorageIam = "milvus.storage.useIAM"
  val BackupDir = "milvus.backup.dir"
  val FlightUri = "milvus.flight.uri"
  val FlightAccessToken = "milvus.flight.accessToken"
  val FlightCaCert = "milvus.flight.caCert"
  val FlightClientCert = "milvus.flight.clientCert"
  val FlightClientKey = "milvus.flight.clientKey"
  val FlightServerName = "milvus.flight.serverName"
  val FlightCompression = "milvus.flight.compression"
  val Columns = "milvus.columns"
  val Filter = "milvus.filter"
  val Partitions = "milvus.partitions"
  val ReadMethod = "milvus.read.method"
  val ReadConsistency = "milvus.read.consistency"
  val RawVectors = "milvus.read.vector.raw"
  val Pushdown = "milvus.read.pushdown"
  val WriteMode = "milvus.write.mode"
  val NewKeys = "milvus.write.newKeys"
  val Create = "milvus.collection.create"

  /** The embedded server interprets these itself, defaults included. */
  val forServer: Set[String] = Set(
    MILVUS_HOST,
    MILVUS_PORT,
    MILVUS_URI,
    "milvus.rest.uri",
    MILVUS_SECURE,
    MILVUS_SEVERNAME,
    MILVUS_SERVER_PEMPATH,
    MILVUS_CA_CERT,
    MILVUS_CLIENT_CERT,
    MILVUS_CLIENT_KEY,
    MILVUS_BUCKET,
    MILVUS_ROOTPATH,
    MILVUS_FS,
    MILVUS_STORAGE_ENDPOINT,
    MILVUS_STORAGE_USER,
    MILVUS_STORAGE_PASSWORD,
    MILVUS_STORAGE_USESSL,
    StorageRegion,
    StorageAddressing,
    StorageIam,
    BackupDir,
    "milvus.flight.memoryLimit",
    "milvus.flight.socket",
    ZILLIZCLOUD_REGION,
    ZILLIZCLOUD_INSTANCE_ID,
    ZILLIZCLOUD_API_KEY,
    "zillizcloud.apiUrl"
  )

  val all: Set[String] = forServer ++ Set(
    MILVUS_USERNAME,
    MILVUS_PASSWORD,
    MILVUS_TOKEN,
    FlightUri,
    FlightAccessToken,
    FlightCaCert,
    FlightClientCert,
    FlightClientKey,
    FlightServerName,
    FlightCompression,
    MILVUS_DATABASE_NAME,
    MILVUS_COLLECTION_NAME,
    MILVUS_PARTITION_NAME,
    Columns,
    Filter,
    Partitions,
    ReadMethod,
    ReadConsistency,
    RawVectors,
    Pushdown,
    WriteMode,
    NewKeys,
    "milvus.write.replaceSchema",
    "zillizcloud.token",
    MILVUS_INSERT_MAX_BATCHSIZE,
    MILVUS_COLLECTION_PRIMARY_KEY,
    MILVUS_COLLECTION_VECTOR_FIELD,
    MILVUS_COLLECTION_VECTOR_DIM,
    MILVUS_COLLECTION_AUTOID,
    Create
  )

  private val byLowerCase = all.map(key => key.toLowerCase(Locale.ROOT) -> key).toMap

  def isOurs(typed: String): Boolean = Seq("milvus.", "zillizcloud.").exists(typed.toLowerCase(Locale.ROOT).startsWith)

  /** The documented spelling of a key. Warns if there is none and the key seems meant for us. */
  def resolve(typed: String): Option[String] = {
    val lower = typed.toLowerCase(Locale.ROOT)
    byLowerCase.get(lower).orElse {
      val nearest = byLowerCase.keys.toSeq.sorted.minBy(distance(lower, _))
      // Spark adds keys of its own, so one outside our prefixes has to be a near miss.
      if (isOurs(typed) || distance(lower, nearest) <= 2) {
        Log.warnOnce(s"option $typed is not known and has no effect; did you mean ${byLowerCase(nearest)}?")
      }
      None
    }
  }

  /** Levenshtein's. */
  private def distance(a: String, b: String): Int =
    a.foldLeft(Vector.range(0, b.length + 1)) { (above, letter) =>
      b.indices.foldLeft(Vector(above.head + 1)) { (row, j) =>
        row :+ (row.last + 1).min(above(j + 1) + 1).min(above(j) + (if (letter == b(j)) 0 else 1))
      }
    }.last
}
