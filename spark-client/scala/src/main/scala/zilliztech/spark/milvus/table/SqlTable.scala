package zilliztech.spark.milvus.table

import com.fasterxml.jackson.databind.JsonNode
import org.apache.spark.sql.connector.catalog.{SupportsDelete, SupportsDeleteV2, SupportsRowLevelOperations}
import org.apache.spark.sql.connector.expressions.filter.Predicate
import org.apache.spark.sql.connector.write._
import org.apache.spark.sql.sources.{AlwaysFalse, AlwaysTrue, Filter}
import org.apache.spark.sql.types.StructType
import org.apache.spark.sql.util.CaseInsensitiveStringMap
import org.apache.spark.sql.{DataFrame, SparkSession}

import zilliztech.spark.milvus.flight.Connection
import zilliztech.spark.milvus.read.{ReadCommand, Where}
import zilliztech.spark.milvus.write.{Assignment, MilvusWriteBuilder}
import zilliztech.spark.milvus.{Json, OptionKeys, Settings, SparkRelease}

/** A collection that a catalog names. */
private[milvus] sealed abstract class SqlTable(options: Settings, columns: StructType, otherName: OtherName)
    extends MilvusTable(options, columns)
    with Cacheable
    with SupportsRowLevelOperations {

  override def newWriteBuilder(info: LogicalWriteInfo): WriteBuilder =
    MilvusWriteBuilder(including(info.options), info.schema, Assignment.Always, committed = () => otherName.refresh())

  /** Only DELETE comes to this, where the server cannot take its condition. */
  protected def deleteByRows: RowLevelOperation

  override def newRowLevelOperationBuilder(info: RowLevelOperationInfo): RowLevelOperationBuilder = {
    if (info.command != RowLevelOperation.Command.DELETE) SqlTable.refuseUpdates()
    () => deleteByRows
  }

  /** The protocol's `where` for each filter that is no constant, or None if it cannot say them all. */
  protected def translate(filters: Seq[Filter]): Option[Seq[JsonNode]] = {
    val translated = filters.filterNot(Set[Filter](AlwaysTrue, AlwaysFalse)).map(Where.over(schema()).translate(_))
    Some(translated.flatten).filterNot(_ => translated.contains(None))
  }

  protected def delete(narrowed: Settings, filters: Seq[Filter]): Unit = if (!filters.contains(AlwaysFalse)) {
    val where = translate(filters).getOrElse(throw new IllegalArgumentException(s"cannot delete by $filters"))
    SqlTable.deleteWhere(narrowed, where)
    otherName.refresh()
  }

  protected def empty(narrowed: Settings): Boolean = {
    SqlTable.truncate(narrowed)
    otherName.refresh()
    true
  }
}

private[milvus] object SqlTable {

  /** Spark 3.3 lacks the interfaces of the other kind, whose class it must never load. */
  def apply(settings: Settings, schema: StructType, otherName: OtherName): MilvusTable =
    if (SparkRelease.is("3.3")) new OnSpark33(settings, schema, otherName)
    else OnLaterSpark(settings, schema, otherName)

  def refuseUpdates(): Nothing = throw new UnsupportedOperationException(
    s"Milvus tables do not support UPDATE or MERGE: append the changed rows with ${OptionKeys.WriteMode} upsert"
  )

  /** Deletes those rows of a table, as its options narrow it, that pass all the predicates. */
  private def deleteWhere(settings: Settings, where: Seq[JsonNode]): Unit = {
    val scope = ReadCommand(live(settings)).retain("collection", "database", "partitions", "filter")
    val command = Json.extend(scope, "where" -> Some(where).filter(_.nonEmpty).map(Where.combine("and", _)))
    new Connection(settings).action("delete_where", command)
  }

  private[table] def truncate(settings: Settings): Unit = {
    val command = ReadCommand(live(settings))
    if (command.has("partitions") || command.has("filter")) deleteWhere(settings, Nil)
    else new Connection(settings).action("truncate_collection", settings.target)
  }

  def rename(from: Settings, to: Settings): Unit = {
    val command = Json.extend(from.target, "new_name" -> to.collection, "new_database" -> to.database)
    new Connection(from).action("rename_collection", command)
  }

  /** The settings of a read that finds what to delete. */
  private[table] def live(settings: Settings): Settings = {
    require(settings.text(OptionKeys.BackupDir).isEmpty, s"table ${settings.fullName} is a backup, which cannot change")
    settings.updated(OptionKeys.ReadConsistency, "strong")
  }

  /** The rows that are now in the table's partitions, whether or not it shows them. */
  private[table] def allRows(settings: Settings): DataFrame = {
    val whole = live(settings) -- Set(OptionKeys.Filter, OptionKeys.Columns)
    SparkSession.active.read.format("milvus").options(whole.typed).load()
  }

  private final class OnSpark33(options: Settings, columns: StructType, otherName: OtherName)
      extends SqlTable(options, columns, otherName)
      with SupportsDelete {
    override def canDeleteWhere(filters: Array[Filter]): Boolean = translate(filters.toList).nonEmpty
    override def deleteWhere(filters: Array[Filter]): Unit = delete(settings, filters.toList)
    override def truncateTable(): Boolean = empty(settings)

    override protected def deleteByRows: RowLevelOperation = new RowLevelOperation {
      override def command() = RowLevelOperation.Command.DELETE
      override def newScanBuilder(options: CaseInsensitiveStringMap) = refuse
      override def newWriteBuilder(info: LogicalWriteInfo) = refuse
    }

    private def refuse: Nothing = throw new UnsupportedOperationException(
      "before Spark 3.4, DELETE can only compare columns with constants. Select the keys of the rows, and append " +
        s"""them with writeTo(TABLE).option("${OptionKeys.WriteMode}", "delete")"""
    )
  }

  private final class OnLaterSpark(options: Settings, columns: StructType, otherName: OtherName)
      extends SqlTable(options, columns, otherName)
      with SupportsDeleteV2 {
    override def canDeleteWhere(predicates: Array[Predicate]): Boolean =
      Predicates.toFilters(predicates.toList).flatMap(translate).nonEmpty

    override def deleteWhere(predicates: Array[Predicate]): Unit =
      deleteWhere(predicates, CaseInsensitiveStringMap.empty)

    override def truncateTable(): Boolean = empty(settings)

    // Late releases of Spark 4 call these two, with the options of the statement.
    def deleteWhere(predicates: Array[Predicate], options: CaseInsensitiveStringMap): Unit =
      delete(including(options), Predicates.toFilters(predicates.toList).get)

    def truncateTable(options: CaseInsensitiveStringMap): Boolean = empty(including(options))

    override protected def deleteByRows: RowLevelOperation = new DeleteByKeys(including, schema(), otherName)
  }

  private object OnLaterSpark {
    def apply(settings: Settings, schema: StructType, otherName: OtherName): MilvusTable =
      new OnLaterSpark(settings, schema, otherName)
  }
}
