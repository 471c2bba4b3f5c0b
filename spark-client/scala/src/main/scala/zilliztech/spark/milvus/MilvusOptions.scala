package zilliztech.spark.milvus

import org.apache.spark.sql.util.CaseInsensitiveStringMap

/** A job's options, for [[MilvusUtils]]. Text that was not given and has no default is empty, and a number is 0. */
class MilvusOptions(config: CaseInsensitiveStringMap) extends Serializable {
  import MilvusOptions._

  private[milvus] val settings: Settings = Settings(config.asCaseSensitiveMap)

  private def text(key: String, default: String = ""): String = settings.text(key).getOrElse(default)

  val uri: String = text(MILVUS_URI)
  val token: String = text(MILVUS_TOKEN)
  val host: String = text(MILVUS_HOST, "localhost")
  val port: Int = settings.number(MILVUS_PORT).getOrElse(19530)
  val userName: String = settings.username
  val password: String = settings.password

  val secure: Boolean = settings.flag(MILVUS_SECURE).contains(true)
  val serverName: String = text(MILVUS_SEVERNAME, "localhost")
  val serverPemPath: String = text(MILVUS_SERVER_PEMPATH)
  val caCert: String = text(MILVUS_CA_CERT)
  val clientCert: String = text(MILVUS_CLIENT_CERT)
  val clientKey: String = text(MILVUS_CLIENT_KEY)

  val bucket: String = text(MILVUS_BUCKET, "a-bucket")
  val rootPath: String = settings.typed.getOrElse(MILVUS_ROOTPATH, "files")
  val fs: String = text(MILVUS_FS, "s3a://")
  val storageEndpoint: String = text(MILVUS_STORAGE_ENDPOINT, "localhost:9000")
  val storageUser: String = text(MILVUS_STORAGE_USER, "minioadmin")
  val storagePassword: String = text(MILVUS_STORAGE_PASSWORD, "minioadmin")
  val storageUseSSL: Boolean = settings.flag(MILVUS_STORAGE_USESSL).contains(true)

  val databaseName: String = settings.database.getOrElse(Settings.DefaultDatabase)
  val collectionName: String = settings.collection
  val partitionName: String = text(MILVUS_PARTITION_NAME)
  val primaryKeyField: String = text(MILVUS_COLLECTION_PRIMARY_KEY)
  val vectorField: String = text(MILVUS_COLLECTION_VECTOR_FIELD)
  val vectorDim: Int = settings.number(MILVUS_COLLECTION_VECTOR_DIM).getOrElse(0)
  val autoID: Boolean = settings.flag(MILVUS_COLLECTION_AUTOID).contains(true)
  val maxBatchSize: Int = settings.number(MILVUS_INSERT_MAX_BATCHSIZE).getOrElse(0)

  val zillizCloudRegion: String = text(ZILLIZCLOUD_REGION, fromCloudUri(2))
  val zillizCloudInstanceID: String = text(ZILLIZCLOUD_INSTANCE_ID, fromCloudUri(1))
  val zillizCloudApiKey: String = settings.apiKey.getOrElse("")

  private def fromCloudUri(part: Int): String =
    """^https://([^./]+)\.([^./]+)\.vectordb\.zillizcloud\.com""".r.findFirstMatchIn(uri).fold("")(_.group(part))
}

object MilvusOptions {
  val MILVUS_URI = "milvus.uri"
  val MILVUS_TOKEN = "milvus.token"
  val MILVUS_HOST = "milvus.host"
  val MILVUS_PORT = "milvus.port"
  val MILVUS_USERNAME = "milvus.username"
  val MILVUS_PASSWORD = "milvus.password"

  val MILVUS_SECURE = "milvus.secure"
  val MILVUS_SEVERNAME = "milvus.secure.serverName" // Spelt as jobs already import it.
  val MILVUS_SERVER_PEMPATH = "milvus.secure.serverPemPath"
  val MILVUS_CA_CERT = "milvus.secure.caCert"
  val MILVUS_CLIENT_CERT = "milvus.secure.clientCert"
  val MILVUS_CLIENT_KEY = "milvus.secure.clientKey"

  val MILVUS_BUCKET = "milvus.bucket"
  val MILVUS_ROOTPATH = "milvus.rootpath"
  val MILVUS_FS = "milvus.fs"
  val MILVUS_STORAGE_ENDPOINT = "milvus.storage.endpoint"
  val MILVUS_STORAGE_USER = "milvus.storage.user"
  val MILVUS_STORAGE_PASSWORD = "milvus.storage.password"
  val MILVUS_STORAGE_USESSL = "milvus.storage.useSSL"

  val MILVUS_DATABASE_NAME = "milvus.database.name"
  val MILVUS_COLLECTION_NAME = "milvus.collection.name"
  val MILVUS_PARTITION_NAME = "milvus.partition.name"
  val MILVUS_COLLECTION_PRIMARY_KEY = "milvus.collection.primaryKeyField"
  val MILVUS_COLLECTION_VECTOR_FIELD = "milvus.collection.vectorField"
  val MILVUS_COLLECTION_VECTOR_DIM = "milvus.collection.vectorDim"
  val MILVUS_COLLECTION_AUTOID = "milvus.collection.autoID"
  val MILVUS_INSERT_MAX_BATCHSIZE = "milvus.insertMaxBatchSize"

  val ZILLIZCLOUD_REGION = "zillizcloud.region"
  val ZILLIZCLOUD_INSTANCE_ID = "zillizcloud.instanceID"
  val ZILLIZCLOUD_API_KEY = "zillizcloud.apiKey"
}
