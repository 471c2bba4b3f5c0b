package zilliztech.spark.milvus.table

import scala.util.control.NonFatal

import org.apache.spark.sql.SparkSession

import zilliztech.spark.milvus.Log

/** A table of the default database goes by two names, with that database and without. Spark takes them for two tables,
  * and after a statement sees only to the cached rows of the name that it used.
  */
private[milvus] final case class OtherName(parts: Seq[String]) {
  def refresh(): Unit = run("REFRESH TABLE")

  /** Comes before the table is dropped, renamed or replaced, while Spark can still tell its rows by its columns. */
  def uncache(): Unit = run("UNCACHE TABLE")

  /** It only warns, since a write that is stored must not seem to have failed. */
  private def run(statement: String): Unit = {
    val spark = SparkSession.active
    val name = parts.map(part => s"`${part.replace("`", "``")}`").mkString(".")
    try if (parts.nonEmpty && !spark.sharedState.cacheManager.isEmpty) spark.sql(s"$statement $name")
    catch { case NonFatal(failure) => Log.warn(s"cached rows of $name may be stale: ${failure.getMessage}") }
  }
}

private[milvus] object OtherName {
  val Absent: OtherName = OtherName(Nil)
}
