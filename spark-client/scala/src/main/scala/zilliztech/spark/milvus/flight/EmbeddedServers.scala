package zilliztech.spark.milvus.flight

import java.util.{Timer, TimerTask}

import scala.collection.mutable
import scala.concurrent.duration._

import org.apache.spark.scheduler.{SparkListener, SparkListenerApplicationEnd}
import org.apache.spark.sql.SparkSession
import org.apache.spark.{SparkContext, TaskContext}

/** This JVM's embedded servers, one for each set of options. They keep no state, so an idle one can end. */
private[flight] object EmbeddedServers {
  private val running = mutable.Map.empty[(Map[String, String], String), EmbeddedServer]
  private val watched = new java.util.WeakHashMap[SparkContext, Unit]

  private def idleLimit = Integer.getInteger("milvus.flight.idleSeconds", 60).intValue.max(1).seconds

  private val sweep = new TimerTask { override def run(): Unit = stop(_.idleFor > idleLimit) }
  new Timer("milvus-flight-idle", true).schedule(sweep, 1000L, 1000L)

  /** The server for the options, started if it is not running. */
  def get(options: Map[String, String], ticketKey: String): EmbeddedServer = synchronized {
    if (TaskContext.get() == null) SparkSession.getDefaultSession.map(_.sparkContext).foreach(stopWith)
    val key = options -> ticketKey
    if (running.get(key).exists(!_.isAlive)) running.remove(key).foreach(_.stop())
    val server = running.getOrElseUpdate(key, EmbeddedServer.start(options, ticketKey))
    server.noteUse()
    server
  }

  /** An executor's servers end with its JVM, and the driver's JVM may live on. */
  private def stopWith(context: SparkContext): Unit = if (!watched.containsKey(context) && !context.isStopped) {
    watched.put(context, ())
    context.addSparkListener(new SparkListener {
      override def onApplicationEnd(end: SparkListenerApplicationEnd): Unit = stop(_ => true)
    })
  }

  private def stop(isDue: EmbeddedServer => Boolean): Unit = {
    val due = synchronized(running.toList.collect { case (key, server) if isDue(server) => running.remove(key).get })
    due.foreach(_.stop())
  }
}
