from django.db import models


class Order(models.Model):
    """The orders that have no receipt yet are the worker's queue."""

    item = models.CharField(max_length=100)


class Receipt(models.Model):
    order = models.OneToOneField(Order, models.CASCADE)
