"""Any static model as one plain back-off model of a given size."""
