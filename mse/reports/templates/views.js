{# The scripts that the report and the live page share. They only define things. #}
{% for file in ("figures", "view", "verdict", "decision_tables", "decision_charts", "time_plots") %}
{{ embed("assets/" ~ file ~ ".js") | safe }}
{% endfor %}
