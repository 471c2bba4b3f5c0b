package zilliztech.spark.milvus

import org.apache.spark.sql.SparkSession

import zilliztech.spark.milvus.MilvusOptions._

/** Spark hides an option only if its key has a word such as "password" or "token". These are the other secrets. */
private[milvus] object Secrets {
  private val Addresses = Seq(MILVUS_URI, MILVUS_HOST, OptionKeys.RestUri, OptionKeys.FlightUri)

  /** Plans print the options of a read or a write. */
  def hideInPlans(settings: Settings): Unit = for ((key, _) <- exposed(settings)) {
    val conf = SparkSession.active.conf
    val setting = "spark.sql.redaction.options.regex"
    val pattern = s"|(?i)${key.stripPrefix("milvus.")}"
    if (!conf.get(setting).contains(pattern)) conf.set(setting, conf.get(setting) + pattern)
  }

  /** Spark has logged its conf before any catalog starts. */
  def warnOfConf(catalog: String, settings: Settings): Unit = for ((key, instead) <- exposed(settings)) {
    Log.warn(s"option $key of catalog $catalog holds a secret, which Spark shows in its event log and UI: $instead")
  }

  /** Keys, each with what to do instead. */
  private def exposed(settings: Settings): Seq[(String, String)] = {
    def holding(keys: String*)(sign: String) = keys.filter(settings.text(_).exists(_.contains(sign)))
    holding(ZILLIZCLOUD_API_KEY)("").map(_ -> s"give it as ${OptionKeys.CloudToken}, which Spark hides") ++
      holding(Addresses: _*)("@").map(_ -> s"give the credentials as $MILVUS_TOKEN, which Spark hides") ++
      holding(MILVUS_CLIENT_KEY, OptionKeys.FlightClientKey)("PRIVATE KEY").map(_ -> "give the path of the key's file")
  }
}
