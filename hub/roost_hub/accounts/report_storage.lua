local storage = require('accounts.storage')
local _, args = ...

local before = tonumber(redis.call('HGET', storage.key, args.source)) or 0
storage.add(args.source, args.bytes - before)
