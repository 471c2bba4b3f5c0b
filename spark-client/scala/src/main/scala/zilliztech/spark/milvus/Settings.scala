package zilliztech.spark.milvus

import java.util.Locale

import scala.collection.JavaConverters._
import scala.util.Try

import com.fasterxml.jackson.databind.node.ObjectNode

import zilliztech.spark.milvus.MilvusOptions._

/** Options under their documented keys, as trimmed text. It holds secrets, so `toString` shows nothing. */
private[milvus] final class Settings private (val typed: Map[String, String]) extends Serializable {

  /** A blank value counts as not given. */
  def text(key: String): Option[String] = typed.get(key).filter(_.nonEmpty)

  def word(key: String): Option[String] = text(key).map(_.toLowerCase(Locale.ROOT))

  def names(key: String): Seq[String] = text(key).toList.flatMap(_.split(",").toList).map(_.trim).filter(_.nonEmpty)

  def flag(key: String): Option[Boolean] = parsed(key, "true or false")(_.toBoolean)

  def number(key: String): Option[Int] = parsed(key, "a whole number")(Some(_).map(_.toInt).filter(_ >= 0).get)

  def jsonObject(key: String): Option[ObjectNode] =
    parsed(key, "a JSON object")(Json.mapper.readTree(_).asInstanceOf[ObjectNode])

  /** The database that is named, or else the path of Milvus's URI, as in pymilvus. None leaves it to the server. */
  def database: Option[String] = {
    val key = if (text(MILVUS_URI).isDefined) MILVUS_URI else MILVUS_HOST
    val (address, unused) = text(key).getOrElse("").span(!"?#".contains(_))
    if (unused.length > 1)
      Log.warnOnce(s"what follows ? or # in option $key has no effect: its path names the database")
    val path = address.split("://", 2).last.dropWhile(_ != '/').replaceAll("^/+|/+$", "")
    val (named, inPath) = (text(MILVUS_DATABASE_NAME), Some(path).filter(_.nonEmpty))
    if (named.isEmpty && path.contains('/')) {
      throw new IllegalArgumentException(s"the path of option $key must be the name of a database, or be left out")
    }
    for (name <- named if inPath.exists(_ != name)) {
      Log.warnOnce(s"using database '$name', though the path of option $key names '$path'")
    }
    named.orElse(inPath)
  }

  def collection: String = text(MILVUS_COLLECTION_NAME).getOrElse("hello_milvus")

  def apiKey: Option[String] = text(OptionKeys.CloudToken).orElse(text(ZILLIZCLOUD_API_KEY))

  def username: String = text(MILVUS_USERNAME).getOrElse("root")

  def password: String = text(MILVUS_PASSWORD).getOrElse("Milvus")

  /** Only a shared server can have a default database of another name. */
  def knownDatabase: Option[String] =
    database.orElse(Some(Settings.DefaultDatabase).filter(_ => text(OptionKeys.FlightUri).isEmpty))

  /** The collection, for people. */
  def fullName: String = (knownDatabase.toList :+ collection).mkString(".")

  /** The keys of a command that name the collection. */
  def target: ObjectNode = Json.obj("collection" -> collection, "database" -> database)

  def ++(others: Settings): Settings = new Settings(typed ++ others.typed)

  def updated(key: String, value: String): Settings = new Settings(typed.updated(key, value))

  def --(keys: Set[String]): Settings = new Settings(typed -- keys)

  def only(keys: Set[String]): Settings = this -- (typed.keySet -- keys)

  override def equals(other: Any): Boolean = other match {
    case settings: Settings => settings.typed == typed
    case _ => false
  }

  override def hashCode(): Int = typed.hashCode

  override def toString: String = "Settings"

  private def parsed[T](key: String, wanted: String)(parse: String => T): Option[T] = text(key).map { value =>
    Try(parse(value)).getOrElse(throw new IllegalArgumentException(s"option $key must be $wanted, not '$value'"))
  }
}

private[milvus] object Settings {
  val DefaultDatabase = "default"

  def apply(options: java.util.Map[String, String]): Settings = apply(options.asScala.toMap)

  def apply(options: Map[String, String]): Settings = new Settings(Spelling.resolve(options))
}
