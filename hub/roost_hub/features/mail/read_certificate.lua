local mailbox = require('features.mail.mailbox')

local record = redis.call('HGET', mailbox.certificate, 'record')
if record then return {status = mailbox.status(), record = record} end
