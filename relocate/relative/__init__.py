"""Clusters, and the methods that relocate one: master event, JHD and double difference."""
