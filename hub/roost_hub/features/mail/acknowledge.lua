local mailbox = require('features.mail.mailbox')
local _, args = ...

local entry_ids, unknown_ids = {}, {}
for _, id in ipairs(args.message_ids) do
  local entry_id = redis.call('GET', mailbox.message_key(id))
  if entry_id then table.insert(entry_ids, entry_id) else table.insert(unknown_ids, id) end
end
mailbox.discard(entry_ids)
return {unknown_ids = unknown_ids, waiting_nodes = mailbox.waiting_nodes()}
