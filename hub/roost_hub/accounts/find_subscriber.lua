local subscribers = require('accounts.subscribers')
local _, args = ...

return subscribers.find(args.user_id)
