package zilliztech.spark.milvus

import org.apache.spark.sql.SparkSession
import org.apache.spark.sql.execution.{QueryExecution, SQLExecution}

/** Spark's interfaces leave out some of what the user said, and the statement itself has it. */
private[milvus] object RunningQuery {

  /** The action or command that this thread is running. */
  def get: Option[QueryExecution] =
    Option(SparkSession.active.sparkContext.getLocalProperty(SQLExecution.EXECUTION_ID_KEY))
      .flatMap(id => Option(SQLExecution.getQueryExecution(id.toLong)))
}
