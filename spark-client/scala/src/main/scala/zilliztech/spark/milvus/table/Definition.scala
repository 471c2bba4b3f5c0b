package zilliztech.spark.milvus.table

import java.util.Locale

import org.apache.hadoop.fs.Path
import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.TableIdentifier
import org.apache.spark.sql.catalyst.plans.logical._
import org.apache.spark.sql.connector.catalog.{CatalogPlugin, Identifier}

import zilliztech.spark.milvus.{OptionKeys, RunningQuery, Settings}

/** The statement that is making a table in Spark's own catalog.
  *
  * Spark forgets the options of `saveAsTable`, and fills even a table that it replaces with an append.
  */
private[table] final class Definition(
    identifier: Identifier,
    val writeOptions: Settings,
    val fills: Boolean,
    val replaces: Boolean
) {
  private val spark = SparkSession.active
  val name: TableIdentifier = {
    val parts = identifier.namespace :+ identifier.name
    spark.sessionState.sqlParser.parseTableIdentifier(parts.map(part => s"`$part`").mkString("."))
  }

  def database: String = stored(identifier.namespace.lastOption.getOrElse("default"))

  def table: String = stored(identifier.name)

  /** Whether the table at that location is the one being made, and not one that its query reads. */
  private def concerns(location: Option[String]): Boolean = !fills || location.forall { path =>
    val catalog = spark.sessionState.catalog
    def isRegistered = catalog.tableExists(name) && new Path(catalog.getTableMetadata(name).location) == new Path(path)
    writeOptions.text(OptionKeys.Path).exists(typed => s"/$path".endsWith(s"/$typed")) || isRegistered
  }

  private def stored(typed: String) =
    if (spark.conf.get("spark.sql.caseSensitive").toBoolean) typed else typed.toLowerCase(Locale.ROOT)
}

private[table] object Definition {
  def running(location: Option[String]): Option[Definition] = {
    val statement = RunningQuery.get.map(_.analyzed).filter(isInSessionCatalog)
    statement.collect { case plan: V2CreateTablePlan => describe(plan) }.filter(_.concerns(location))
  }

  /** The class of a resolved name differs from release to release, and each holds its catalog. */
  private def isInSessionCatalog(statement: LogicalPlan) = statement.productIterator.exists {
    case name: LogicalPlan =>
      name.productIterator.collect { case catalog: CatalogPlugin => catalog.name }.contains("spark_catalog")
    case _ => false
  }

  private def describe(plan: V2CreateTablePlan) = plan match {
    case create: CreateTableAsSelect =>
      new Definition(plan.tableName, Settings(create.writeOptions), fills = true, replaces = false)
    case replace: ReplaceTableAsSelect =>
      new Definition(plan.tableName, Settings(replace.writeOptions), fills = true, replaces = true)
    case _ => new Definition(plan.tableName, Settings(Map.empty[String, String]), fills = false, replaces = false)
  }
}
