package zilliztech.spark.milvus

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
  val ReplaceSchema = "milvus.write.replaceSchema"
  val Create = "milvus.collection.create"
  val RestUri = "milvus.rest.uri"
  val CloudToken = "zillizcloud.token"

  val Path = "path"
  val Paths = "paths"
  val ReplaceWhere = "replaceWhere"
  val PartitionOverwriteMode = "partitionOverwriteMode"

  /** Spark's and Delta's names, which say what is to be read or replaced. */
  val ofSpark: Set[String] = Set(Path, Paths, ReplaceWhere, PartitionOverwriteMode)

  /** These say how one write goes, and nothing about its table. */
  val ofOneWrite: Set[String] = ofSpark ++ Set(WriteMode, NewKeys, ReplaceSchema)

  /** The embedded server interprets these itself, defaults included. */
  val forServer: Set[String] = Set(
    MILVUS_HOST,
    MILVUS_PORT,
    MILVUS_URI,
    RestUri,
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
    "zillizcloud.apiUrl"
  )

  /** These say which Milvus is reached, and as whom. */
  val ofConnection: Set[String] = forServer ++ Set(
    MILVUS_USERNAME,
    MILVUS_PASSWORD,
    MILVUS_TOKEN,
    FlightUri,
    FlightAccessToken,
    FlightCaCert,
    FlightClientCert,
    FlightClientKey,
    FlightServerName
  )

  val all: Set[String] = ofConnection ++ Set(
    CloudToken,
    ZILLIZCLOUD_API_KEY,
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
    ReplaceSchema,
    MILVUS_INSERT_MAX_BATCHSIZE,
    MILVUS_COLLECTION_PRIMARY_KEY,
    MILVUS_COLLECTION_VECTOR_FIELD,
    MILVUS_COLLECTION_VECTOR_DIM,
    MILVUS_COLLECTION_AUTOID,
    Create
  )
}
