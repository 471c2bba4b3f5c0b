package zilliztech.spark.milvus.read

import scala.collection.mutable

import com.fasterxml.jackson.databind.JsonNode
import com.fasterxml.jackson.databind.node.ObjectNode
import org.apache.spark.sql.catalyst.QueryPlanningTracker

import zilliztech.spark.milvus.flight.{Connection, FlightException, Plan}
import zilliztech.spark.milvus.{Json, Log, OptionKeys, RunningQuery, Settings}

/** The collections that one query reads, each as it was when the first of its scans was planned. */
private[milvus] final class Snapshots {
  import Snapshots.Scope

  private val expected = mutable.Set.empty[Scope]
  private val pins = mutable.Map.empty[Scope, String]
  private val plans = mutable.Map.empty[(Scope, JsonNode), Plan]

  /** Notes a scan that may be planned later, so that an earlier one pins its partitions too. */
  def expect(settings: Settings, command: ObjectNode): Unit = synchronized(expected += Scope.of(settings, command))

  def plan(settings: Settings, command: ObjectNode): Plan = synchronized {
    val (connection, scope) = (new Connection(settings), Scope.of(settings, command))
    def pin = pins.collectFirst { case (held, text) if held.covers(scope) => text }
    def planAnew() = {
      val widest = expected.foldLeft(scope)(_.including(_))
      if (pin.isEmpty && widest != scope) take(connection, widest, widest.command)
      pin.fold(take(connection, scope, command))(text => connection.plan(Json.extend(command, "pinned" -> text)))
    }
    plans.getOrElseUpdate(scope -> command, planAnew())
  }

  private def take(connection: Connection, scope: Scope, command: ObjectNode): Plan = {
    val plan = pinning(connection, command)
    Option(plan.report.get("pinned")).foreach(pin => pins(scope) = pin.asText)
    plan
  }

  private def pinning(connection: Connection, command: ObjectNode): Plan =
    try connection.plan(Json.extend(command, "pin" -> true))
    catch {
      case refusal: FlightException if refusal.isInvalid && refusal.getMessage.contains("\"pin\"") =>
        Log.warnOnce("the Flight server is too old to give one query one snapshot of a collection: upgrade it")
        connection.plan(command)
    }
}

/** Spark gives a source no ID of the query. But each query has a tracker of its own, which lives as long as it does. */
private[milvus] object Snapshots {
  private val ofQuery = new java.util.WeakHashMap[QueryPlanningTracker, Snapshots]

  def ofQueryBeingOptimized: Snapshots = of(QueryPlanningTracker.get)

  def ofRunningQuery: Snapshots = of(RunningQuery.get.map(_.tracker))

  private def of(query: Option[QueryPlanningTracker]): Snapshots = synchronized {
    query.fold(new Snapshots)(ofQuery.computeIfAbsent(_, _ => new Snapshots))
  }

  /** What one pin can serve: reads with the same `shared` keys, of these partitions. None means all. */
  private final case class Scope(server: Settings, shared: ObjectNode, partitions: Set[String]) {
    def covers(other: Scope): Boolean = isBeside(other) && including(other) == this

    def including(other: Scope): Scope =
      if (!isBeside(other) || partitions.isEmpty) this
      else if (other.partitions.isEmpty) other
      else copy(partitions = partitions ++ other.partitions)

    /** A read of no columns. */
    def command: ObjectNode = Json.extend(shared, "columns" -> Nil, "partitions" -> Some(partitions).filter(_.nonEmpty))

    private def isBeside(other: Scope) = server == other.server && shared == other.shared
  }

  private object Scope {
    def of(settings: Settings, command: ObjectNode): Scope = {
      // A default is the same whether or not it is spelt out.
      val shared = Json.obj(
        "collection" -> settings.collection,
        "database" -> settings.knownDatabase,
        "method" -> Option(command.get("method")).filter(_.asText != "auto"),
        "consistency" -> Option(command.get("consistency")).filter(_.asText != "strong"),
        "backup" -> Option(command.get("backup"))
      )
      Scope(settings.only(OptionKeys.ofConnection), shared, Json.strings(command.path("partitions")).toSet)
    }
  }
}
