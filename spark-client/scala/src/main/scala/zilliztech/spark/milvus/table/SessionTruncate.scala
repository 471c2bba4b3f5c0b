package zilliztech.spark.milvus.table

import org.apache.hadoop.fs.Path
import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan
import org.apache.spark.sql.catalyst.rules.Rule
import org.apache.spark.sql.execution.command.TruncateTableCommand

import zilliztech.spark.milvus.RunningQuery

/** TRUNCATE in the catalog of Spark 3, which only empties the table's folder and then loads the table again. */
private[milvus] object SessionTruncate {

  /** Whether the table at that location is being loaded for that reason. */
  def isRunning(spark: SparkSession, location: Option[String]): Boolean =
    RunningQuery.get.map(_.analyzed).exists {
      case command: TruncateTableCommand =>
        val truncated = new Path(spark.sessionState.catalog.getTableMetadata(command.tableName).location)
        location.map(new Path(_)).contains(truncated)
      case _ => false
    }

  /** Spark would not load a table whose relation it has kept. */
  def watch(spark: SparkSession): Unit = synchronized {
    val rules = spark.experimental.extraOptimizations
    if (!rules.contains(ForgetRelations)) spark.experimental.extraOptimizations = rules :+ ForgetRelations
  }

  private object ForgetRelations extends Rule[LogicalPlan] {
    override def apply(plan: LogicalPlan): LogicalPlan = {
      if (plan.isInstanceOf[TruncateTableCommand]) SparkSession.active.sessionState.catalog.invalidateAllCachedTables()
      plan
    }
  }
}
