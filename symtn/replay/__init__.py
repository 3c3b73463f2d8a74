"""Recording a computation on arrays once, and replaying its calls without the code round them."""
