// As in Writes.java.
package org.apache.spark.sql.connector.catalog;

import org.apache.spark.sql.connector.expressions.filter.Predicate;

public interface SupportsDeleteV2 extends TruncatableTable {
  boolean canDeleteWhere(Predicate[] predicates);

  void deleteWhere(Predicate[] predicates);
}
