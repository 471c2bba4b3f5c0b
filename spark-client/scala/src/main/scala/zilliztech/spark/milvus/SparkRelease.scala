package zilliztech.spark.milvus

private[milvus] object SparkRelease {

  /** Whether the running Spark is of one of these lines, such as "3" or "3.4". */
  def is(lines: String*): Boolean = lines.exists(line => org.apache.spark.SPARK_VERSION.startsWith(s"$line."))
}
