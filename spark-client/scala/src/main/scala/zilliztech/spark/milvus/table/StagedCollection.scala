package zilliztech.spark.milvus.table

import org.apache.spark.sql.connector.catalog.StagedTable
import org.apache.spark.sql.connector.write.{LogicalWriteInfo, WriteBuilder}
import org.apache.spark.sql.types.StructType

import zilliztech.spark.milvus.write.{Assignment, MilvusWriteBuilder}
import zilliztech.spark.milvus.{OptionKeys, Settings}

/** A table that is being created or replaced. Its write is an overwrite, so the name gets all the new rows at once, and
  * keeps the old ones until then. `commit` is told whether there was a write.
  */
private[milvus] final class StagedCollection(options: Settings, columns: StructType, replaces: Boolean)(
    commit: Boolean => Unit
) extends MilvusTable(options, columns)
    with StagedTable {
  private var written = false

  override def newWriteBuilder(info: LogicalWriteInfo): WriteBuilder = {
    written = true
    val all = including(info.options).updated(OptionKeys.ReplaceSchema, replaces.toString)
    MilvusWriteBuilder(all, info.schema, Assignment.Never).truncate()
  }

  override def commitStagedChanges(): Unit = commit(written)

  override def abortStagedChanges(): Unit = () // The write's own abort removes what it staged.
}
