local webhooks = require('features.board.webhooks')

webhooks.migrate_deliveries()
